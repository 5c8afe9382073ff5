"""The table and the plot of scaling runs, from one job or from many."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from feuot.errors import InputError, refusing
from feuot.io.spreadsheets import write_csv
from feuot.plotting.figures import new_figure, save_figure

type Run = dict[str, Any]

VERSION = 2
"""The format version of a run's JSON file. Version 1 timed the solve alone."""

TABLE, PLOT = "scaling.csv", "scaling.png"

_STUDY = "{kind} {shape} h={h:.4g} steps={steps} degree={degree}"
_NEEDED = ("ranks", "unknowns", "iterations", "converged", "seconds", "phases", "peak_bytes")


def read_runs(paths: Sequence[Path]) -> list[Run]:
    """The runs in these files and folders, by study and ranks; of repeats, the fastest."""
    runs = []
    for given in paths:
        found = [*given.glob("strong-*.json"), *given.glob("weak-*.json")]
        for path in found if given.is_dir() else [given]:
            with refusing(f"read the run {path}"):
                run = json.loads(path.read_text())
                if run["format_version"] > VERSION:
                    raise ValueError("a newer feuot wrote it")
                name = _STUDY.format(**run["study"])
                name += " (solve alone)" * (run["format_version"] == 1)
                runs.append({"study": name} | {key: run[key] for key in _NEEDED})
    if not runs:
        raise InputError(f"there are no runs in {', '.join(map(str, paths))}")
    runs.sort(key=lambda run: (run["study"], run["ranks"], run["seconds"]))
    return [next(same) for _, same in groupby(runs, key=lambda run: (run["study"], run["ranks"]))]


def _efficiencies(runs: list[Run]) -> list[float]:
    """Unknowns solved per rank and second, against the run on the fewest ranks."""
    rates = [run["unknowns"] / (run["ranks"] * run["seconds"]) for run in runs]
    return [rate / rates[0] for rate in rates]


def _phases(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(phase for run in runs for phase in run["phases"]))


def _studies(runs: list[Run]) -> dict[str, list[Run]]:
    return {name: list(own) for name, own in groupby(runs, key=lambda run: run["study"])}


def _megabytes(run: Run) -> int:
    return round(float(run["peak_bytes"]) / 1e6)


def table(runs: list[Run]) -> list[list[object]]:
    """A header, and a row for each run."""
    names = ["study", "ranks", "unknowns", "iterations", "converged", "seconds", "efficiency"]
    rows: list[list[object]] = [[*names, "memory per rank (MB)", *_phases(runs)]]
    for own in _studies(runs).values():
        for run, efficiency in zip(own, _efficiencies(own), strict=True):
            shown = run | {"seconds": round(run["seconds"], 3), "efficiency": round(efficiency, 3)}
            seconds = [round(run["phases"].get(phase, 0.0), 3) for phase in _phases(runs)]
            rows.append([*(shown[key] for key in names), _megabytes(run), *seconds])
    return rows


def write_report(folder: Path, runs: list[Run]) -> None:
    """Write the table and the plot."""
    from matplotlib import colormaps

    phases, studies = _phases(runs), _studies(runs)
    figure = new_figure(13, 3.8 * len(studies))
    panels = figure.subplots(len(studies), 3, squeeze=False, width_ratios=(1.4, 1, 1))
    for (name, own), (times, speed, size) in zip(studies.items(), panels, strict=True):
        labels, efficiencies = [str(run["ranks"]) for run in own], _efficiencies(own)
        times.set_prop_cycle(color=colormaps["tab20"](range(20)))
        spent = np.array([[run["phases"].get(phase, 0.0) for phase in phases] for run in own])
        for phase, height, top in zip(phases, spent.T, spent.cumsum(axis=1).T, strict=True):
            times.bar(labels, height, bottom=top - height, label=phase)
        times.set(xlabel="ranks", ylabel="seconds", title=name)
        times.legend(fontsize="small", reverse=True, loc="upper left", bbox_to_anchor=(1, 1))
        speed.plot(labels, efficiencies, "o-")
        speed.set(xlabel="ranks", ylabel="efficiency", ylim=(0, 1.1 * max(efficiencies)))
        size.bar(labels, list(map(_megabytes, own)))
        size.set(xlabel="ranks", ylabel="peak memory per rank (MB)")
    write_csv(folder / TABLE, table(runs))
    save_figure(figure, folder / PLOT)
