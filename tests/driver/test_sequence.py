"""What Python shares with the command: progress, callbacks, checkpoints, sweeps and warnings."""

import json
import os
import shutil
import signal
import warnings
from pathlib import Path

import pytest

import feuot
from tests import cases
from tests.support import call, finish, launch, printed

pytestmark = pytest.mark.usefixtures("here", "coarse_pictures")

PROBLEM = ("square", *cases.EXPERIMENT_3)
OPTIONS = {"h": 0.1, "steps": 8, "tol": 1e-7}
ON_RANKS = f"""
import feuot, json, sys
from mpi4py import MPI
last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
callback = (lambda step: step.iteration == 12) if last else None
s = feuot.solve(*{PROBLEM}, **{OPTIONS}, callback=callback, checkpoint="run", resume=True)
if last:
    print(json.dumps([s.cost, s.iterations, s.converged]))
"""


def stop_early(**options):
    with pytest.warns(feuot.ConvergenceWarning, match="by the callback after 12"):
        return feuot.solve(
            *PROBLEM, **OPTIONS, callback=lambda step: step.iteration == 12, **options
        )


def test_the_callback_sees_every_iteration(capsys):
    seen = []
    s = feuot.solve(*PROBLEM, **OPTIONS, callback=lambda step: seen.append(step) or 1)
    assert [step.iteration for step in seen] == list(range(1, s.iterations + 1))
    assert [step.gap for step in seen] == s.history["gap"].tolist()
    assert capsys.readouterr() == ("", "")
    feuot.solve(*PROBLEM, **OPTIONS, progress=True)
    assert f"iteration {s.iterations}: cost" in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        feuot.solve(*PROBLEM, **OPTIONS, callback=lambda step: 1 / 0)


@pytest.mark.filterwarnings("ignore:the path and the map")
def test_a_stopped_solve_resumes_on_other_ranks():
    whole = feuot.solve(*PROBLEM, **OPTIONS)
    assert not stop_early(checkpoint="run").converged
    shutil.copytree("run", "copy")
    same = feuot.solve(*PROBLEM, **OPTIONS, resume="copy")
    assert (same.cost, same.iterations) == (pytest.approx(whole.cost, rel=1e-13), whole.iterations)
    cost, _, converged = printed(finish(launch(["-c", ON_RANKS], ranks=2)))
    assert (cost, converged) == (pytest.approx(whole.cost, rel=1e-7), True)

    shutil.rmtree("run")
    assert printed(finish(launch(["-c", ON_RANKS], ranks=2)))[1:] == [12, False]
    resumed = feuot.solve(*PROBLEM, **OPTIONS, checkpoint="run", resume=True)
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-7)
    assert resumed.history["cost"][11] != whole.history["cost"][11]
    resumed.save("run")
    assert feuot.load("run").cost == resumed.cost


def test_a_folder_is_not_reused_unasked():
    stop_early(checkpoint="run")
    with pytest.raises(feuot.InputError, match="resume=True"):
        feuot.solve(*PROBLEM, checkpoint="run")
    with pytest.raises(feuot.InputError, match="another problem"):
        feuot.solve(*PROBLEM, **OPTIONS, alpha=3, checkpoint="run", resume=True)
    with pytest.raises(feuot.InputError, match="needs a folder"):
        feuot.solve(*PROBLEM, resume=True)
    assert feuot.solve(*PROBLEM, h=0.2, checkpoint="run", overwrite=True).converged


def test_ctrl_c_leaves_a_checkpoint():
    def interrupt(step):
        if step.iteration == 3:
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        feuot.solve(*PROBLEM, **OPTIONS, callback=interrupt, checkpoint="run")
    signal.signal(signal.SIGINT, before)
    assert Path("run/checkpoint.h5").exists()


def test_sweep():
    swept = feuot.sweep(*PROBLEM, [1, 100], h=0.1)
    single = [feuot.solve(*PROBLEM, alpha=alpha, h=0.1).cost for alpha in (1, 100)]
    assert [s.cost for s in swept] == pytest.approx(single, rel=1e-4)
    with pytest.warns(feuot.ConvergenceWarning, match="alpha = 2, 3"):
        feuot.sweep(*PROBLEM, alpha=(2, 3), h=0.1, max_iterations=2)
    for bad in (3, [], [-1]):
        with pytest.raises(feuot.InputError, match="alpha"):
            feuot.sweep(*PROBLEM, bad)


def test_a_saved_result_keeps_its_warnings():
    shape = "polygon:0,0;2,0;2,1;1,1;1,2;0,2"
    with warnings.catch_warnings(action="ignore"):
        feuot.solve(shape, "1 + x", 1, h=0.3, max_iterations=2).save("python")
        feuot.load("python").save("again")
        feuot.sweep(shape, "1 + x", 1, [100], h=0.3, max_iterations=2)[0].save("swept")
    flags = ["--h", 0.3, "--max-iterations", 2, "-o", "command"]
    assert call("solve", "--mesh", shape, "--mu0", "1 + x", "--mu1", 1, *flags).returncode == 3
    for folder in ("python", "again", "swept", "command"):
        notes = json.loads(Path(folder, "summary.json").read_text())["warnings"]
        assert [note[:13] for note in notes[:2]] == ["the domain is", "not converged"]


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(feuot.ConvergenceWarning) as caught:
        feuot.solve(*PROBLEM, h=0.2, max_iterations=2)
    assert caught[0].filename == __file__
