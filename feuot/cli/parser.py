"""The command line's grammar."""

import argparse
import difflib
import sys
from typing import Any, NoReturn

from feuot.cli import flags
from feuot.cli.flags import Option
from feuot.errors import InputError
from feuot.runtime import job
from feuot.runtime.version import __version__

_ALPHAS = Option("the values of alpha (0.1,1,10,100,1000)", flags.numbers, "A1,A2,...")
_BENCH = {
    "strong": Option("the same problem on each number of ranks"),
    "weak": Option("the same number of unknowns for each rank"),
    "ranks": Option("the numbers of ranks to launch (1,2)", flags.numbers, "1,2,4"),
    "launcher": Option("mpiexec (default) or srun, with any of its flags", str, "COMMAND"),
    "here": Option("measure the ranks of this job, and launch nothing"),
    "merge": Option("report on the runs already in DIR and in FOLDERS"),
    "mesh": Option("square (default), cube, disk or ball", str, "SHAPE"),
    "h": Option("the edge length; for --weak, that on one rank", flags.number),
    "steps": Option("the number of time slices (32)", flags.whole, "N"),
    "degree": flags.SETTINGS["degree"],
    "output": Option("the folder to write to (feuot-bench)", str, "DIR"),
}
_PLOT = {
    "cut": Option("the plane to show of a solid, such as z=0.5", str, "AXIS=VALUE"),
    "view": Option("the angles from which to see a surface", str, "ELEVATION,AZIMUTH"),
    "times": Option("the times to show (0,0.25,0.5,0.75,1)", flags.numbers, "T1,T2,..."),
    "format": Option("png (default, with an animation), pdf, svg, eps, jpg or tif", str),
    "dpi": Option("the dots for an inch (110)", flags.number),
    "output": Option("the folder for the pictures (the result's own)", str, "DIR"),
}
_DEMO = {"list": Option("list the demos"), "quick": Option("use coarse meshes")}
_DEMO["output"] = Option("the folder to write to (feuot-demo)", str, "DIR")
_MESH = {name: flags.SOLVE[name] for name in ("h", "join_points", "degree")}
_MESH["output"] = Option("the file to write; its ending chooses the format", str, "FILE")
_PAIRWISE = flags.MESH | flags.SETTINGS | flags.OUTPUT
_SWEEP = flags.DENSITIES | _PAIRWISE | {"alpha": _ALPHAS}

_COMMANDS: dict[str, tuple[str, dict[str, Option]]] = {
    "solve": ("find the distance and the path between two densities", flags.SOLVE),
    "sweep": ("solve for several values of alpha", _SWEEP),
    "pairwise": ("make the distance matrix of many densities", _PAIRWISE),
    "barycenter": ("find the density of least weighted cost to several", flags.BARYCENTER),
    "plot": ("draw a saved result", _PLOT),
    "mesh": ("write a mesh file", _MESH),
    "info": (
        "describe a mesh file, a density, or the installation",
        {"json": flags.OUTPUT["json"]},
    ),
    "demo": ("run examples", _DEMO),
    "bench": ("measure parallel scaling", _BENCH),
}
"""For each command: its purpose, and its flags."""

_POSITIONAL: dict[str, tuple[str, Any, str]] = {
    "solve": ("problem", "?", "a TOML file with the same options; flags win"),
    **dict.fromkeys(("pairwise", "barycenter"), ("densities", "+", "files, formulas or numbers")),
    "plot": ("folder", None, "the result's folder"),
    "mesh": ("shape", None, "a shape, or a mesh file to convert"),
    "info": ("file", "?", "a mesh file, or a density's file"),
    "demo": ("names", "*", "the demos to run (disk), or scripts like them"),
    "bench": ("folders", "*", "further runs, for --merge"),
}
"""The name, the count and the help of a command's positional argument."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def _print_message(self, message: str, file: Any = None) -> None:
        if job.is_root():
            (file or sys.stderr).write(message)


def _flags(name: str) -> list[str]:
    return [*(["-o"] if name == "output" else []), "--" + name.replace("_", "-")]


def _attach_values(arguments: list[str], table: dict[str, Option]) -> list[str]:
    """Join flags to their values, so that a value such as -x or -1e-3 is not taken for a flag."""
    valued = {_flags(name)[-1] for name, option in table.items() if option.read}
    joined: list[str] = []
    for word in arguments:
        if joined and joined[-1] in valued and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(arguments: list[str]) -> argparse.Namespace:
    """Options that were not given are None."""
    description = "Unnormalized optimal transport on unstructured meshes."
    parser = _Parser(prog="feuot", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"feuot {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, (purpose, table) in _COMMANDS.items():
        own = commands.add_parser(command, help=purpose, description=purpose, allow_abbrev=False)
        if positional := _POSITIONAL.get(command):
            own.add_argument(positional[0], nargs=positional[1], help=positional[2])
        for name, option in table.items():
            kind: dict[str, Any] = {"type": option.read, "metavar": option.metavar}
            if option.read is None:
                # A problem file can turn a switch on, so a flag must be able to turn it off.
                switch = argparse.BooleanOptionalAction if command == "solve" else "store_true"
                kind = {"action": switch}
            own.add_argument(*_flags(name), help=option.help, default=None, **kind)
    table = _COMMANDS[arguments[0]][1] if arguments and arguments[0] in _COMMANDS else {}
    parsed, unknown = parser.parse_known_args(_attach_values(arguments, table))
    if unknown:
        close = difflib.get_close_matches(unknown[0], [_flags(name)[-1] for name in table], 1)
        hint = f"did you mean {close[0]}?" if close else "put a formula with spaces in quotes"
        raise InputError(f"unknown argument {unknown[0]}; {hint}")
    return parsed
