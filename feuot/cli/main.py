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
from feuot.runtime import job, stack, threads

_WITHOUT_A_SOLVE = ("info", "mesh", "plot")
_MODULES = dict.fromkeys(("solve", "barycenter"), "solve_commands")
_MODULES |= dict.fromkeys(("sweep", "pairwise"), "batch_commands")


def _run(arguments: list[str], own_process: bool) -> int:
    if own_process:
        gc.disable()  # imports make no garbage, and to search them takes a fifth of a short run
    options = parse(arguments)
    if own_process:
        threads.start_no_threads()
        # Without a writable home folder Matplotlib finds another, and need not say so on each rank.
        logging.getLogger("matplotlib").setLevel(logging.ERROR)
    if options.command not in _WITHOUT_A_SOLVE:
        job.check_launcher(MPI.COMM_WORLD)
    stack.check()
    command = import_module(f"feuot.cli.{_MODULES.get(options.command, options.command)}")
    if own_process:
        if options.command not in _WITHOUT_A_SOLVE:
            from feuot.cli.first_run import begin_compiling
            from feuot.runtime.jit import before_compiling

            before_compiling.append(begin_compiling)
        gc.freeze()
        gc.enable()
    code = int(threads.exclusive(getattr(command, options.command))(options))
    if own_process:
        gc.freeze()  # or Python would search all objects once more as it ends
    return _after_lost_output(own_process) if console.stdout_failures else code


def _after_lost_output(own_process: bool) -> int:
    """The exit code if stdout failed. A reader that has left, such as `head`, needs no message."""
    error = console.stdout_failures.pop()
    console.stdout_failures.clear()
    if own_process:  # or Python would try again as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if isinstance(error, BrokenPipeError):
        return 128 + signal.SIGPIPE
    return _fail(f"cannot print the result: {error.strerror}", console.BAD_INPUT)


def _fail(message: str, code: int) -> int:
    console.say(f"feuot: error: {' '.join(message.split())}")
    return code


def main(arguments: list[str] | None = None) -> int:
    """The exit code: see `console`."""
    try:
        with warnings.catch_warnings():
            console.show_warnings()
            return _run(sys.argv[1:] if arguments is None else arguments, arguments is None)
    except job.ForeignLauncher as error:
        if job.is_first_task():
            return _fail(str(error), console.BAD_INPUT)
        time.sleep(1)  # the launcher ends all tasks as soon as one exits
        return console.BAD_INPUT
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
