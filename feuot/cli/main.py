"""Running a subcommand, and turning whatever ends it into one message and an exit code."""

import gc
import logging
import os
import signal
import sys
import time
import traceback
import warnings
from importlib import import_module

from mpi4py import MPI

from feuot.cli import console
from feuot.cli.parser import parse
from feuot.errors import InputError, SolverError
from feuot.runtime import job, stack


def _run(arguments: list[str], own_process: bool) -> int:
    if own_process:
        gc.disable()  # imports make no garbage, and to search them takes a fifth of a short run
    options = parse(arguments)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Without a writable home folder Matplotlib finds another, and need not say so on every rank.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    stack.check()
    # PETSc takes these for crashes, and prints a page about them.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    command = import_module(f"feuot.cli.{options.command}")
    if own_process:
        gc.freeze()
        gc.enable()
    return int(command.run(options))


def _fail(message: str, code: int) -> int:
    console.say(f"feuot: error: {' '.join(message.split())}")
    if MPI.COMM_WORLD.size == 1 and not job.is_spokesman():
        time.sleep(1)  # a foreign launcher ends all copies as soon as one exits
    return code


def main(arguments: list[str] | None = None) -> int:
    """The exit code: see `console`."""
    try:
        with warnings.catch_warnings():
            console.show_warnings()
            return _run(sys.argv[1:] if arguments is None else arguments, arguments is None)
    except InputError as error:
        return _fail(str(error), console.BAD_INPUT)
    except SolverError as error:
        return _fail(str(error), console.FAILED)
    except KeyboardInterrupt:
        console.say("feuot: interrupted")
        code = 130
    except MemoryError:
        job.say("feuot: error: the memory ran out; use a larger h, fewer steps or more machines")
        code = console.BAD_INPUT
    except Exception:
        traceback.print_exc()
        code = console.FAILED
    if MPI.COMM_WORLD.size > 1:  # this rank may be the only one that stopped
        job.abort(code)
    return code
