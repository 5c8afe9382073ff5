"""A signal stops a run in every phase, with its work kept; and handlers stay as they were found."""

import os
import signal
from pathlib import Path

import pytest

import feuot
from feuot.geodesics.flow import Flow
from feuot.io.vtu_file import VtuWriter
from feuot.solvers.multigrid.level import Level
from feuot.solvers.solver import Solver
from tests.support import SOLVE_ON_DISK, call, finish, launch, printed

pytestmark = pytest.mark.usefixtures("here", "quick_pictures")

PROBLEM = ("interval", "exp(-50*(x - 0.3)^2)", "2*exp(-50*(x - 0.6)^2)")


@pytest.fixture
def received():
    """The signals that reach the caller's own handler."""
    numbers = []
    before = signal.signal(signal.SIGTERM, lambda number, _: numbers.append(number))
    yield numbers
    signal.signal(signal.SIGTERM, before)


def signal_in(monkeypatch, owner, name):
    """Send SIGTERM as this method is first called. Returns the list of its calls."""
    method, calls = getattr(owner, name), []

    def signalled(*arguments, **options):
        calls.append(name)
        if len(calls) == 1:
            os.kill(os.getpid(), signal.SIGTERM)
        return method(*arguments, **options)

    monkeypatch.setattr(owner, name, signalled)
    return calls


def test_a_signal_in_the_last_iteration_of_a_level(received):
    steps = []
    whole = feuot.solve(*PROBLEM, accuracy=1e-6, callback=lambda step: steps.append(step.iteration))
    last_of_first_level, seen = steps.index(1, 1), []

    def callback(step):
        seen.append(step.iteration)
        if len(seen) == last_of_first_level:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(SystemExit, match="143"):
        feuot.solve(*PROBLEM, accuracy=1e-6, checkpoint="out", callback=callback)
    assert (received, len(seen)) == ([signal.SIGTERM], last_of_first_level)
    resumed = feuot.solve(*PROBLEM, accuracy=1e-6, resume="out")
    assert resumed.cost == pytest.approx(whole.cost, rel=2e-6)


@pytest.mark.parametrize("phase", [(Flow, "carry"), (VtuWriter, "write")], ids=["trace", "save"])
def test_a_signal_after_the_solve_keeps_the_result(phase, received, monkeypatch):
    command = [*SOLVE_ON_DISK, "--h", 0.3, "-o", "out"]
    calls = signal_in(monkeypatch, *phase)
    stopped = call(*command)
    assert (stopped.returncode, len(calls), received) == (143, 1, [])
    assert "the result is in out, continue with --resume" in stopped.stderr
    assert not [*Path("out").rglob("*.partial"), *Path("out").glob("path.*")]
    resumed = call(*command, "--resume")
    assert "finished result" in resumed.stderr
    assert printed(resumed)["converged"]


def test_a_signal_during_the_coarse_start(received, monkeypatch):
    calls = signal_in(monkeypatch, Solver, "solve")
    stopped = call(*SOLVE_ON_DISK, "--h", 0.028, "-o", "out")
    assert (stopped.returncode, len(calls)) == (143, 1)
    assert stopped.stderr.endswith("stopped by SIGTERM\n")


def test_a_signal_while_saving_waits_for_the_file_and_reaches_its_handler(received, monkeypatch):
    s = feuot.solve(*PROBLEM)
    signal_in(monkeypatch, feuot.io.archive.Writer, "field")
    signal.signal(signal.SIGTERM, lambda *_: received.append(feuot.load("out").cost))
    s.save("out")
    assert received == [s.cost]


def test_what_the_callers_handler_raises_inside_petsc_is_no_solver_error(received, monkeypatch):
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal_in(monkeypatch, Level, "descend")
    with pytest.raises(KeyboardInterrupt):
        feuot.solve(*PROBLEM)


SCRIPT = """
import locale, os, resource, signal, subprocess

def state():
    signals = [line.split() for line in open("/proc/self/status") if line.startswith("Sig")]
    masks = {name: int(mask, 16) % 2**31 for name, mask in signals[3:]}
    paths = subprocess.check_output("echo $PATH $PYTHONPATH", shell=True)
    return masks, paths, locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK)

received = []
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: received.append("TERM"))
before = state()
import feuot

hang_up = lambda step: os.kill(os.getpid(), signal.SIGHUP)
assert feuot.solve("disk", 1, "2 + x", h=0.3, checkpoint="out", callback=hang_up).converged
assert state() == before, (before, state())
signal.raise_signal(signal.SIGTERM)
reader, writer = os.pipe()
os.close(reader)
try:
    os.write(writer, b"x")
except BrokenPipeError:
    print(*received, "PIPE")
"""


def test_the_process_is_left_as_it_was_found():
    result = finish(launch(["-c", SCRIPT]))
    assert result.stdout == "TERM PIPE\n", result.stderr
