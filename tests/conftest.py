import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

import feuot
from tests.coarse_pictures import PIXELS

# For the workers and all that they start: each core has a test of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell may start the tests with Ctrl-C ignored, which the commands that they run would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=120, database=None
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Let a worker give way to MPI jobs, whose ranks all spin while one of them waits for a core.

    Linux shares the cores among sessions, and each job that a test launches has its own.
    """
    if hasattr(config, "workerinput"):
        with suppress(OSError):
            os.setsid()
            Path("/proc/self/autogroup").write_text("10")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def coarse_pictures(monkeypatch):
    """Real pictures, which sample the path at few points."""
    monkeypatch.setattr("feuot.plotting.figure_options.MOST_PIXELS", PIXELS)


@pytest.fixture
def quick_pictures(monkeypatch, coarse_pictures):
    """The files of pictures, without the time that drawing takes."""
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda _, path, **__: Path(path).write_text("drawn")
    )
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
    monkeypatch.setattr("feuot.plotting.pictures.ANIMATION_FRAMES", 2)


@pytest.fixture(scope="session")
def square():
    return feuot.load_mesh("square", h=1 / 12)
