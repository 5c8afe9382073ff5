"""What a command adds to a result's folder for the eye: the ParaView series and the pictures."""

from pathlib import Path

from feuot.driver.request import Request
from feuot.driver.sequence import Answer
from feuot.io import paraview


def shown_files(request: Request) -> tuple[str, ...]:
    """The names that `show` will write, so that they can be claimed before any work."""
    stems = [request.settings.model.ends.figures[0], *["map"] * request.map]
    return (*paraview.FILES, *(f"{stem}.png" for stem in stems))


def show(folder: Path, answer: Answer) -> Path:
    """Write the frames and the pictures, and return the main picture's file. Collective."""
    from feuot.plotting import pictures
    from feuot.plotting.figure_options import FigureOptions

    picture = folder / f"{answer.solution.problem.model.ends.figures[0]}.png"
    paraview.write(folder, answer.geodesic, answer.monge)
    answer.clock.lap("frames")
    pictures.draw(answer.geodesic, FigureOptions(picture))
    if answer.monge is not None:
        pictures.draw_map(answer.solution, answer.monge, FigureOptions(folder / "map.png"))
    answer.clock.lap("pictures")
    return picture
