import contextlib
import random
import signal
import time
from pathlib import Path

import psutil
import pytest
from mpi4py import MPI

from tests import cases
from tests.support import SOLVE_ON_DISK, call, finish, launch, printed, run_with_coarse_pictures

pytestmark = pytest.mark.usefixtures("here", "quick_pictures")

MU0, MU1, ALPHA = cases.HARD["indicators"]
PROBLEM = [
    "solve",
    "--mesh",
    "square",
    "--h",
    1 / 16,
    "--mu0",
    MU0,
    "--mu1",
    MU1,
    "--alpha",
    ALPHA,
    "--tol",
    1e-7,
    "--json",
]


@pytest.fixture(scope="module")
def uninterrupted():
    return printed(call(*PROBLEM))


def started(ranks, *flags):
    """A run that writes a checkpoint in every iteration, once it has written one."""
    checkpoint = Path("out/checkpoint.h5")
    before = checkpoint.exists() and checkpoint.stat().st_mtime_ns
    process = launch(["-m", "feuot", *PROBLEM, "-o", "out", "--checkpoint-every", 0, *flags], ranks)
    deadline = time.monotonic() + 120
    while not (checkpoint.exists() and checkpoint.stat().st_mtime_ns != before):
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return process


@pytest.mark.parametrize("ranks", [pytest.param((2, 1, 2), marks=pytest.mark.slow), (1, 2, 1)])
def test_sigkill_at_any_moment(ranks, uninterrupted):
    generator = random.Random(ranks[0])
    for count, mid_write in zip(ranks, (False, True), strict=False):
        process = started(count, "--resume")
        victims = [
            psutil.Process(process.pid),
            *psutil.Process(process.pid).children(recursive=True),
        ]
        time.sleep(generator.uniform(0, 0.3))
        while (
            mid_write and process.poll() is None and not Path("out/.checkpoint.h5.partial").exists()
        ):
            pass
        for victim in reversed(victims):
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.kill()
        assert finish(process).returncode != 0
    resumed = run_with_coarse_pictures(*PROBLEM, "-o", "out", "--resume", ranks=ranks[2])
    assert "resuming after iteration" in resumed.stderr
    assert printed(resumed)["cost"] == pytest.approx(uninterrupted["cost"], rel=1e-7)
    assert not Path("out/checkpoint.h5").exists()


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 2), (signal.SIGINT, 1)])
def test_a_signal_stops_the_run_cleanly(number, ranks, uninterrupted):
    process = started(ranks)
    kills = ranks > 1 and MPI.get_vendor()[0] == "Open MPI"  # its launcher gives the ranks no time
    for target in psutil.Process(process.pid).children() if kills else [process]:
        target.send_signal(number)
    stopped = finish(process)
    assert stopped.returncode == 128 + number
    assert stopped.stderr.count("continue with --resume") == 1
    assert printed(call(*PROBLEM, "-o", "out", "--resume"))["cost"] == pytest.approx(
        uninterrupted["cost"], rel=1e-7
    )


@pytest.mark.parametrize(
    "flags", [[], ["--p", 3], ["--p", 1], ["--degree", 2], ["--method", "chambolle-pock"]], ids=str
)
def test_resuming_repeats_the_same_iterations(flags):
    problem = [*SOLVE_ON_DISK, "--h", 0.4, "--steps", 4, *flags]
    assert not printed(call(*problem, "-o", "out", "--max-iterations", 7), code=3)["converged"]
    resumed, whole = printed(call(*problem, "-o", "out", "--resume")), printed(call(*problem))
    assert resumed["iterations"] == whole["iterations"]
    assert resumed["cost"] == pytest.approx(whole["cost"], rel=1e-12)
    again = call(*problem, "-o", "out", "--resume")
    assert "finished result" in again.stderr
    assert printed(again) == resumed


@pytest.mark.parametrize(
    "change", [["--alpha", 2], ["--mu1", "1 + y"], ["--h", 0.3], ["--steps", 8]], ids=str
)
def test_another_problems_checkpoint_is_refused(change):
    problem = ["solve", "--mesh", "square", "--h", 0.2, "--mu0", 1, "--mu1", "1 + x", "-o", "out"]
    assert call(*problem, "--max-iterations", 3).returncode == 3
    refused = call(*problem, *change, "--resume")
    assert refused.returncode == 2
    assert "another problem" in refused.stderr
