"""The command line's grammar."""

import argparse
import difflib
import sys
from typing import Any, NoReturn

from feuot.cli import options
from feuot.cli.options import Option
from feuot.errors import InputError
from feuot.runtime import job
from feuot.runtime.version import __version__

_ALPHAS = Option("the values of alpha (0.1,1,10,100,1000)", options.numbers, "A1,A2,...")
_BENCH = {
    "strong": Option("the same problem on each number of ranks"),
    "weak": Option("the same number of unknowns for each rank"),
    "ranks": Option("the numbers of ranks to launch (1,2)", options.numbers, "1,2,4"),
    "launcher": Option("mpiexec (default) or srun, with any of its flags", str, "COMMAND"),
    "here": Option("measure the ranks of this job, and launch nothing"),
    "merge": Option("report on the runs already in DIR and in FOLDERS"),
    "mesh": Option("square (default), cube, disk or ball", str, "SHAPE"),
    "h": Option("the edge length; for --weak, that on one rank", options.number),
    "steps": Option("the number of time slices (32)", options.whole, "N"),
    "degree": options.SETTINGS["degree"],
    "output": Option("the folder to write to (feuot-bench)", str, "DIR"),
}
# For each command: its purpose, its positional argument (name, count, help), and its flags.
_COMMANDS: dict[str, tuple[str, tuple[str, Any, str] | None, dict[str, Option]]] = {
    "solve": (
        "find the distance and the path between two densities",
        ("problem", "?", "a TOML file with the same options; flags win"),
        options.SOLVE,
    ),
    "sweep": (
        "solve for several values of alpha",
        None,
        {
            **options.MESH,
            **options.DENSITIES,
            **options.SETTINGS,
            "alpha": _ALPHAS,
            **options.OUTPUT,
        },
    ),
    "pairwise": (
        "make the distance matrix of many densities",
        ("densities", "+", "files, formulas or numbers"),
        {**options.MESH, **options.SETTINGS, **options.OUTPUT},
    ),
    "barycenter": (
        "find the density whose weighted sum of costs to several is least",
        ("densities", "+", "files, formulas or numbers"),
        options.BARYCENTER,
    ),
    "plot": (
        "draw a saved result",
        ("folder", None, "the result's folder"),
        {
            "cut": Option("the plane to show of a solid, such as z=0.5", str, "AXIS=VALUE"),
            "view": Option("the angles from which to see a surface", str, "ELEVATION,AZIMUTH"),
            "times": Option("the times to show (0,0.25,0.5,0.75,1)", options.numbers, "T1,T2,..."),
            "format": Option("png (default, with an animation), pdf, svg, eps, jpg or tif", str),
            "dpi": Option("the dots for an inch (110)", options.number),
            "output": Option("the folder for the pictures (the result's own)", str, "DIR"),
        },
    ),
    "mesh": (
        "write a mesh file",
        ("shape", None, "a shape, or a mesh file to convert"),
        {
            "h": options.MESH["h"],
            "join_points": options.MESH["join_points"],
            "degree": options.SETTINGS["degree"],
            "output": Option("the file to write; its ending chooses the format", str, "FILE"),
        },
    ),
    "info": (
        "describe a mesh file, or the installation",
        ("file", "?", "a mesh file"),
        {"json": options.OUTPUT["json"]},
    ),
    "demo": (
        "run examples",
        ("names", "*", "the demos to run (disk)"),
        {
            "list": Option("list the demos"),
            "quick": Option("use coarse meshes"),
            "output": Option("the folder to write to (feuot-demo)", str, "DIR"),
        },
    ),
    "bench": ("measure parallel scaling", ("folders", "*", "further runs, for --merge"), _BENCH),
}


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
    for command, (purpose, positional, table) in _COMMANDS.items():
        own = commands.add_parser(command, help=purpose, description=purpose, allow_abbrev=False)
        if positional:
            own.add_argument(positional[0], nargs=positional[1], help=positional[2])
        for name, option in table.items():
            kind: dict[str, Any] = {"type": option.read, "metavar": option.metavar}
            if option.read is None:
                # A problem file can turn a switch on, so a flag must be able to turn it off.
                kind = {
                    "action": argparse.BooleanOptionalAction if command == "solve" else "store_true"
                }
            own.add_argument(*_flags(name), help=option.help, default=None, **kind)
    table = _COMMANDS[arguments[0]][2] if arguments and arguments[0] in _COMMANDS else {}
    parsed, unknown = parser.parse_known_args(_attach_values(arguments, table))
    if unknown:
        close = difflib.get_close_matches(unknown[0], [_flags(name)[-1] for name in table], 1)
        hint = f"did you mean {close[0]}?" if close else "put a formula with spaces in quotes"
        raise InputError(f"unknown argument {unknown[0]}; {hint}")
    return parsed
