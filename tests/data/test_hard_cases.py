import contextlib
import json
from pathlib import Path

import numpy as np
import pytest

import feuot
from tests.data import hard_cases
from tests.support import call, finish, launch, printed


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(made := tmp_path_factory.mktemp("cases")):
        hard_cases.write_all()
    return made


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("name", hard_cases.CASES)
def test_a_case_gives_its_value_or_its_refusal(name):
    hard_cases.check(name)


def test_the_cases_on_two_ranks(folder):
    result = finish(launch(["-m", "tests.data.hard_cases", folder], 2))
    assert (result.returncode, result.stdout.count("checked")) == (0, 2), result.stderr


def test_a_weight_that_is_rounded_below_zero():
    densities = ["1 + x", "2 - x", "1 + x^2"]
    found, exact = (
        feuot.barycenter("interval", densities, weights=[0.9, 0.1, last]).cost
        for last in (1 - 0.9 - 0.1, 0)
    )
    assert found == exact


@pytest.mark.usefixtures("quick_pictures")
def test_the_run_the_summary_and_info_say_how_an_input_was_read(tmp_path):
    density = "thousands.csv:count"
    result = call("solve", "--mesh", "square", "--mu0", density, "--mu1", density, "-o", tmp_path)
    line = "9 values, from (0, 0) to (1, 1), mass 2000; left out: the column error"
    assert result.stderr.count(f"mu0: the column count, between the points in x, y, {line}") == 1
    stored = json.loads(Path(tmp_path, "summary.json").read_text())["readings"]["mu0"]
    for reading in (stored, printed(call("info", density, "--json"))):
        assert reading["mass"] == pytest.approx(2000)
        assert (reading["shape"], reading["extent"]) == ([9], [[0, 0], [1, 1]])
        assert reading["left_out"] == ["the column error"]
    slab = printed(call("info", "slab0.tif", "--json"))
    assert (slab["shape"], slab["extent"][1], slab["mass"]) == ([2, 2, 4], [2, 2, 12], 12)


def test_the_mass_beside_the_mesh_is_named():
    reading = feuot.solve("disk", np.ones((8, 8)), 1)._discrete.inputs["readings"]["mu0"]
    assert reading["left_out"] == ["21.5% of its mass, outside the mesh"]
