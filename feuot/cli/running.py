"""What `feuot solve` and `feuot barycenter` share: one run, its numbers and its folder."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.monge.centre import Centre
from feuot.outputs import digits, folders, paraview
from feuot.pipeline import sequence
from feuot.pipeline.request import Request, Storage
from feuot.pipeline.watching import CHECKPOINT_INTERVAL, Watch
from feuot.runtime import checks, signals
from feuot.settings import from_options


def _request(values: dict[str, Any], densities: tuple[Any, ...]) -> Request:
    folder = None if values["output"] is None else Path(values["output"])
    interval = values["checkpoint_every"]
    if folder is None and (values["resume"] or interval is not None):
        raise InputError("--resume and --checkpoint-every need a folder: add -o DIR")
    if values["resume"] and values["overwrite"]:
        raise InputError("--resume continues a run and --overwrite discards it; choose one")
    interval = checks.number(
        "checkpoint_every", CHECKPOINT_INTERVAL if interval is None else interval, least=0
    )
    settings, goal = from_options(values)
    pictures = ["path.png" if settings.weights is None else "barycenter.png"]
    pictures += ["map.png"] if values.get("map") else []
    return Request(
        values["mesh"],
        densities,
        settings,
        values["h"],
        goal=goal,
        estimate_error=bool(values.get("estimate_error")),
        trace=folder is not None,
        map=bool(values.get("map")),
        watch=Watch(progress=True, signals=True, interval=interval),
        storage=Storage(folder, folder if values["resume"] else None, bool(values["overwrite"])),
        outputs=(*paraview.FILES, *pictures),
    )


def _show(folder: Path, answer: sequence.Answer) -> None:
    from feuot.outputs import pictures
    from feuot.outputs.sheets import Sheet

    paraview.write(folder, answer.found, answer.monge)
    if isinstance(answer.found, Centre):
        pictures.draw_barycenter(answer.found, Sheet(picture := folder / "barycenter.png"))
    else:
        pictures.draw_path(answer.found, Sheet(picture := folder / "path.png"))
    if answer.monge is not None:
        pictures.draw_map(answer.solution, answer.monge, Sheet(folder / "map.png"))
    console.say(f"wrote {folder}: see {picture.name}, or open {paraview.INDEX} in ParaView")


def carry_out(values: dict[str, Any], densities: tuple[Any, ...]) -> int:
    """The exit code of a run with these options. Its numbers are printed first. Collective."""
    request = _request(values, densities)
    folder, as_json = request.storage.folder, values["json"]
    try:
        with signals.scope():
            answer = sequence.run(request)
            numbers = answer.solution.summary() | answer.traced
            shown = numbers if as_json else digits.supported(numbers, request.settings.p)
            console.report(shown, as_json)
            if folder is not None:
                folders.store(folder, answer.solution, answer.traced)
            with signals.stoppable(lambda: "result" if folder else None):
                if folder is not None:
                    _show(folder, answer)
                signals.safe_point(MPI.COMM_WORLD)
    except signals.Stopped as stop:
        hint = f"; the {stop.kept} is in {folder}, continue with --resume" if stop.kept else ""
        console.say(f"feuot: stopped by {stop}{hint}")
        return stop.exit_code
    return console.DONE if answer.solution.outcome.is_final else console.NOT_CONVERGED
