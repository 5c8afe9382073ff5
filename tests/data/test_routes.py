"""Every route gives a field the same mass, and the same values at points."""

import contextlib
import tempfile
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feuot
from tests.data.routes import ROUTES, Field, Layout, centres


@st.composite
def cases(draw, route):
    d = draw(st.sampled_from(route.axes))
    generator = np.random.default_rng(draw(st.integers(0, 99)))
    shape = generator.permutation([7, 5, 6])[:d]
    values = generator.integers(0, 200, shape) / 4
    values[1, 2], values[3, 0] = np.nan, np.nan
    sides = [np.full(n, side) for n, side in zip(shape, (0.5, 2.0, 1.25), strict=False)]
    if route.knows == "edges":
        sides = [each * generator.uniform(0.3, 2, len(each)) for each in sides]
    corner = (-40, 1000, 3) if route.knows in ("edges", "centres") else (0, 0, 0)
    edges = [low + np.append(0, np.cumsum(each)) for low, each in zip(corner, sides, strict=False)]
    order, steps = draw(st.permutations(range(d))), draw(st.tuples(*[st.sampled_from([1, -1])] * d))
    packing = draw(st.sampled_from([None, "u1", "i2", "u2", "i4"]))
    return Field(values, edges), Layout(tuple(order), steps, packing)


@pytest.mark.parametrize("name", ROUTES)
@settings(max_examples=8)
@given(data=st.data())
def test_every_route_gives_the_same_field(name, data):
    route = ROUTES[name]
    field, layout = data.draw(cases(route))
    d, values, extent = field.values.ndim, np.nan_to_num(field.values), [e[-1] for e in field.edges]
    box = f"{'rectangle' if d == 2 else 'box'}:{','.join(map(str, extent))}"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        density, mesh = route.write(field, layout), box if route.knows == "shape" else "grid"
        if route.refusal:
            with pytest.raises(feuot.InputError, match=route.refusal):
                feuot.solve(mesh, density, density, h=4)
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*pixels are missing")
            s = feuot.solve(mesh, density, density, h=4)
    volumes = np.prod(np.meshgrid(*map(np.diff, field.edges), indexing="ij"), axis=0)
    assert s.mass0 == pytest.approx((values * volumes).sum(), rel=1e-9)
    points = np.stack(np.meshgrid(*map(centres, field.edges), indexing="ij"), -1).reshape(-1, d)
    np.testing.assert_allclose(s.density(0, at=points), values.ravel(), atol=1e-6)
