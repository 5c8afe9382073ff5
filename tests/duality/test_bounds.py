import json

import numpy as np
import pytest

import feuot
from feuot.duality.grid_data import GridData
from feuot.duality.stage import Stage
from tests import cases
from tests.exact import EXACT
from tests.known_costs import CLASSICAL, FAMILIES, draw_bounded
from tests.support import call, printed

pytestmark = pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")

STEPS = ("5 * (x < 0.2)", "5 * (0.4 < x < 0.6)")


def exact(name, **options):
    case = EXACT[name]
    return feuot.solve(case.shape, case.mu0, case.mu1, alpha=case.alpha, **options), case.cost


@pytest.mark.parametrize("number", range(len(FAMILIES)))
def test_they_enclose_known_costs(number):
    problem = draw_bounded(0, number)
    lower, upper = problem.solve().bounds(0.9)
    assert lower <= problem.cost <= upper


@pytest.mark.parametrize(
    ("densities", "alpha", "cost", "width"),
    [(cases.SHIFT, 0, cases.SHIFT_COST, 5e-4), (cases.EXPERIMENT_3, 100, 0.29699, 2e-3)],
)
def test_they_are_narrow_by_default(densities, alpha, cost, width):
    lower, upper = feuot.solve("square", *densities, alpha=alpha, degree=2).bounds()
    assert lower < cost < upper < lower + width * cost


@pytest.mark.parametrize("size", [1e-3, 10])
@pytest.mark.parametrize("name", ["carry", "disk"])
def test_they_hold_for_a_bad_potential(name, size, monkeypatch):
    def spoilt(stage, potential, *_):
        noise = size * np.random.default_rng(0).normal(size=potential.values.shape)
        return stage._balanced(potential._replace(values=0.8 * potential.values + noise))

    monkeypatch.setattr(Stage, "ascended", spoilt)
    s, cost = exact(name, h=0.25, steps=4)
    enclosure = s._enclosure()
    enclosure._prove(2**12, 1.0)
    assert enclosure.bounds.lower < cost < enclosure.bounds.upper < np.inf


def test_the_ascent_needs_no_good_start(monkeypatch):
    usual = GridData.potential
    monkeypatch.setattr(
        GridData, "potential", lambda *given: (p := usual(*given))._replace(values=0 * p.values)
    )
    lower, upper = feuot.solve("square", *cases.SHIFT, alpha=0, h=0.2).bounds(1e-2)
    assert lower < cases.SHIFT_COST < upper < 1.02 * lower


def test_an_accuracy_is_met_or_warned_of(monkeypatch):
    s = feuot.solve("interval", *STEPS, alpha=0)
    lower, upper = s.bounds(1e-6)
    assert lower < 0.16 < upper < (1 + 2e-6) * lower
    monkeypatch.setattr("feuot.duality.enclosure.MOST_CELLS", 2**13)
    with pytest.warns(feuot.ConvergenceWarning, match="hold all the same"):
        assert s.bounds(1e-12)[0] >= lower


def test_they_correct_an_estimate_that_they_refute():
    s = feuot.solve("interval", *STEPS, alpha=0, h=0.1, steps=2)
    s._take(s._discrete.with_outcome(cost_error=1e-9))
    with pytest.warns(feuot.FeuotWarning, match="the bounds show"):
        s.bounds()
    assert s.cost_error >= abs(s.cost / 0.16 - 1) > 1e-3


@pytest.mark.parametrize(
    ("domain", "options", "reason"),
    [
        ("square", {"p": 3}, "p = 2"),
        ("square", {"source": "local"}, "uniform"),
        ("square", {"congestion": 0.1}, "congestion"),
        ("square", {"periodic": "x"}, "periodic"),
        ("polygon:0,0;1,0;1,1;0.5,0.4;0,1", {}, "not convex"),
    ],
)
def test_other_problems_are_told_why_they_have_none(domain, options, reason):
    s = feuot.solve(domain, "2 + x", "2 + y", h=0.3, steps=2, **options)
    for method in (s.bounds, s.plan):
        with pytest.raises(feuot.InputError, match=reason):
            method()


def test_the_command_prints_and_stores_them(here, quick_pictures):
    problem = ["--mesh", "interval", "--mu0", STEPS[0], "--mu1", STEPS[1], "--alpha", 0]
    numbers = printed(call("solve", *problem, "--bounds", "--json", "-o", "out"))
    found = numbers["lower_bound"], numbers["upper_bound"]
    assert found[0] < 0.16 < found[1]
    assert json.loads((here / "out/summary.json").read_text())["upper_bound"] == found[1]
    loaded = feuot.load("out")
    assert loaded.bounds() == found
    assert loaded.plan().mass.sum() == pytest.approx(1)
    assert "0.15999" in call("solve", *problem, "--bounds").stdout


def test_the_plan_has_the_data_as_its_marginals():
    a, b = np.random.default_rng(0).random((2, 8, 8)) ** 4
    plan = feuot.solve("square", a, 2 * b, alpha=3).plan()
    ends = [(plan.origin, plan.birth == 0, a), (plan.destination, plan.death == 1, 2 * b)]
    for places, chosen, pixels in ends:
        masses = np.histogramdd(places[chosen], 8, [(0, 1)] * 2, weights=plan.mass[chosen])[0]
        assert masses.sum() == pytest.approx(pixels.mean(), rel=1e-10)
        # A cell that lies across two pixels counts in one.
        np.testing.assert_allclose(64 * masses, pixels, atol=0.04 * pixels.max())
    assert np.all(plan.birth < plan.death)


def test_the_plan_costs_what_the_upper_bound_says():
    s = feuot.solve("interval", *cases.PAPER_1D[-1][:2])
    plan = s.plan()
    kinetic = plan.mass @ (
        ((plan.destination - plan.origin) ** 2).sum(1) / (plan.death - plan.birth)
    )
    assert kinetic + s._enclosure().source_cost == pytest.approx(s.bounds()[1], rel=2e-3)


@pytest.mark.parametrize(
    ("options", "distance"), [({}, 0.8), ({"p": 3}, 0.8), ({"periodic": "x"}, 0.2)]
)
def test_the_distance_alone(options, distance):
    found = feuot.distance("interval", "x < 0.2", "x > 0.8", **CLASSICAL, **options)
    assert found == pytest.approx(distance, rel=5e-4)


def test_the_distance_warns_if_it_falls_short():
    with pytest.warns(feuot.ConvergenceWarning):
        feuot.distance("interval", *STEPS, 1e-7, p=3, alpha=0, max_unknowns=5000)


def test_pairwise_distances_to_an_accuracy():
    boxes = [f"(abs(x - {c}) < 0.1) * (abs(y - 0.5) < 0.2)" for c in (0.2, 0.5, 0.7)]
    found = feuot.pairwise("square", boxes, accuracy=1e-3, **CLASSICAL)
    np.testing.assert_allclose(found, [[0, 0.3, 0.5], [0.3, 0, 0.2], [0.5, 0.2, 0]], rtol=5e-4)


def test_the_gradient_in_empty_space_is_one_sided():
    """Mass at 0.05 pays 0.4² to reach the target's edge; that at the first edge pays 0.3²."""
    bumps = [cases.bump(c, radius=0.15) for c in (0.3, 0.6)]
    gradient = feuot.solve("interval", *bumps, alpha=0).gradient()[0]
    x = gradient.function_space.tabulate_dof_coordinates()[:, 0]
    outside, inside = np.interp([0.05, 0.3], np.sort(x), gradient.x.array[np.argsort(x)])
    assert outside - inside == pytest.approx(0.4**2 - 0.3**2 + 2 * 0.3 * 0.15, abs=3e-3)


@pytest.mark.parametrize("domain", ["interval", "square"])
def test_a_jump_within_a_cell(domain):
    """Its second differences cancel, and must not pass for those of smooth data."""
    boxes = "0.1234 < x < 0.3234", "0.4321 < x < 0.6321"
    lower, upper = feuot.solve(domain, *boxes, **CLASSICAL).bounds()
    assert lower < 0.3087**2 < upper
