"""The flags of a problem, which commands and problem files share, and how their text is read."""

from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from feuot.errors import InputError
from feuot.settings import Settings


def number(text: str) -> float:
    """A number, or a fraction such as 1/32."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(f"{text!r} is not a number") from None


def whole(text: str) -> float:
    """A number, as an int if it is whole; the checks of the settings refuse the others."""
    value = number(text)
    return int(value) if value.is_integer() else value


def numbers(text: str) -> list[float]:
    """Numbers between commas."""
    return [number(word) for word in text.split(",")]


def pairs(text: str) -> dict[str, str]:
    """NAME=VALUE pairs between commas."""
    split = (pair.partition("=") for pair in text.split(","))
    return {name.strip(): value.strip() for name, _, value in split}


@dataclass(frozen=True)
class Option:
    """A flag; one without `read` is a switch."""

    help: str
    read: Callable[[str], object] | None = None
    metavar: str | None = None


MESH = {
    "mesh": Option("a shape (disk, square, ellipse:2,1, ...), grid, or a mesh file", str, "M"),
    "h": Option("the edge length, for a shape or a .geo file", number),
    "join_points": Option("in a mesh file, make all points that coincide one"),
}
DENSITIES = {
    "mu0": Option("the first density: a number, a formula, a file or FILE:FIELD", str, "A"),
    "mu1": Option("the second density", str, "B"),
}
SETTINGS = {
    "alpha": Option(f"how cheap it is to create mass; 0 forbids it ({Settings.alpha:g})", number),
    "p": Option(f"the exponent, at least 1 ({Settings.p:g})", number),
    "source": Option("uniform (default), local or proportional", str, "KIND"),
    "congestion": Option("add this times the integral of the density's square", number, "GAMMA"),
    "metric": Option("moving costs v.Av: a density, or a matrix of them as in a,b;b,c", str, "A"),
    "periodic": Option("join opposite sides along these axes: x, xy, xyz, ...", str, "AXES"),
    "accuracy": Option("refine until the relative error of the cost is below this", number),
    "max_unknowns": Option("the size at which --accuracy gives up", whole, "N"),
    "steps": Option("the number of time slices (by how far the mass moves)", whole, "N"),
    "degree": Option(f"the polynomial degree in space ({Settings.degree})", whole, "K"),
    "time_degree": Option("the polynomial degree in time (at least 4)", whole, "K"),
    "tol": Option(f"the relative error of the discrete cost ({Settings.tol:g})", number),
    "max_iterations": Option("the iteration limit (5000; Chambolle-Pock: 500000)", whole, "N"),
    "method": Option("admm (default) or chambolle-pock", str),
    "step_sizes": Option("the step sizes of Chambolle-Pock", numbers, "TAU1,TAU2"),
    "petsc_options": Option("options for the linear solve", pairs, "NAME=VALUE,..."),
    "normalize": Option("scale the densities to mass 1"),
    "invert": Option("in images and arrays, take black as 1 and white as 0"),
    "clip_negative": Option("set negative values to zero"),
}
OUTPUT = {
    "output": Option("the folder to write to", str, "DIR"),
    "overwrite": Option("replace a result in that folder"),
    "json": Option("print the result as one JSON object"),
}
_KEEPING = {
    "checkpoint_every": Option("the time between checkpoints in DIR (600)", number, "SECONDS"),
    "resume": Option("continue from the checkpoint in DIR"),
}
SOLVE = MESH | DENSITIES | SETTINGS | OUTPUT | _KEEPING
SOLVE["map"] = Option("also compute the Monge map")
SOLVE["bounds"] = Option("also prove a lower and an upper bound on the cost")
SOLVE["estimate_error"] = Option("estimate the discretization error from a finer solve")
BARYCENTER = MESH | {"weights": Option("one for each density (equal)", numbers, "W1,W2,...")}
BARYCENTER |= SETTINGS | OUTPUT | _KEEPING
del BARYCENTER["method"], BARYCENTER["step_sizes"]


def require(values: Mapping[str, Any], *names: str) -> None:
    """Refuse a command that lacks any of these options."""
    if missing := [f"--{name}" for name in names if values.get(name) is None]:
        raise InputError(f"missing {', '.join(missing)}")
