"""PyTorch is large, so `make test-torch` runs its cases."""

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import feuot
from feuot.solvers import solver
from tests.cases import pair
from tests.support import call

approx = pytest.approx
A, B = pair(16, 12)


class Jax:
    def __init__(self):
        import jax

        jax.config.update("jax_enable_x64", True)
        self.jax, self.cost = jax, feuot.jax.cost

    def gradient(self, loss, *arrays):
        return [*map(np.asarray, self.jax.grad(loss, range(len(arrays)))(*arrays))]

    def converted(self, array, kind):
        return self.jax.numpy.asarray(array).astype(kind)


class Torch:
    def __init__(self):
        import torch

        self.torch, self.cost = torch, feuot.torch.cost

    def gradient(self, loss, *arrays):
        tensors = [self.torch.tensor(each, requires_grad=True) for each in arrays]
        return [each.numpy() for each in self.torch.autograd.grad(loss(*tensors), tensors)]

    def converted(self, array, kind):
        return self.torch.as_tensor(array).to(getattr(self.torch, kind))


@pytest.fixture(params=[Jax, pytest.param(Torch, marks=pytest.mark.torch)])
def framework(request):
    return request.param()


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0, "normalize": True}, {"source": "proportional"}]
)
def test_the_gradients_match_central_differences(framework, options):
    change = np.random.default_rng(2).random((2, *A.shape)) * np.linspace(0, 1, 12)
    gradients = framework.gradient(lambda a, b: 3 * framework.cost(a, b, **options), A, B)
    for k, gradient in enumerate(gradients):
        steps = [s * change * (np.arange(2) == k)[:, None, None] for s in (1e-3, -1e-3)]
        ahead, behind = (
            feuot.solve("grid", A + a, B + b, tol=1e-8, **options).cost for a, b in steps
        )
        assert (gradient * change[k]).sum() == approx(3 * (ahead - behind) / 2e-3, rel=1e-3)


def test_batches(framework):
    batch = np.array([A, 2 * A[::-1]])
    solutions = [feuot.solve("grid", each, B) for each in batch]
    assert np.asarray(framework.cost(batch, B)) == approx([s.cost for s in solutions], rel=1e-4)
    first, second = framework.gradient(lambda a, b: framework.cost(a, b).sum(), batch, B)
    expected = np.array([s.gradient(shape=A.shape) for s in solutions])
    assert first == approx(expected[:, 0], abs=5e-3 * np.abs(expected).max())
    assert second == approx(expected[:, 1].sum(axis=0), abs=5e-3 * np.abs(expected).max())
    assert framework.cost(batch, batch[::-1].copy(), ndim=2).shape == (2,)
    with pytest.warns(feuot.FeuotWarning, match="taken as a solid"):
        assert framework.cost(np.ones((2, 2, 2)), np.full((2, 2, 2), 2.0), h=0.5) == approx(0.01)


def test_refusals(framework):
    for arrays, options, words in [
        ((A, -B), {}, "negative"),
        ((A, B.T.copy()), {}, "proportions"),
        ((A, B), {"alpah": 1}, "no option alpah"),
        ((np.ones((2, 2, 2, 2)),) * 2, {}, "ndim"),
    ]:
        with pytest.raises(feuot.InputError, match=words):
            framework.cost(*arrays, **options)


def test_jit_and_vmap():
    jax, batch = Jax().jax, np.array([A, B[::-1]], np.float32)
    step = jax.value_and_grad(lambda a: feuot.jax.cost(a, B.astype(np.float32)))
    costs, gradients = jax.jit(jax.vmap(step))(batch)
    assert gradients.dtype == np.float32
    for each, cost, gradient in zip(batch, costs, gradients, strict=True):
        s = feuot.solve("grid", each, B)
        expected = s.gradient(shape=A.shape)[0]
        assert cost == approx(s.cost, rel=1e-4)
        assert np.abs(gradient - expected).max() < 5e-3 * np.abs(expected).max()


def test_a_descent_starts_warm(framework, monkeypatch):
    counts, assess, a = [], solver.assess, A

    def counted(*arguments):
        counts[-1] += 1
        return assess(*arguments)

    monkeypatch.setattr(solver, "assess", counted)
    for _ in range(15):
        counts.append(0)
        a = np.maximum(
            a - 10 * framework.gradient(lambda a: framework.cost(a, B, alpha=7), a)[0], 0
        )
    assert np.mean(counts[3:]) < counts[0] / 2
    cold = [feuot.solve("grid", each, B, alpha=7).cost for each in (A, a)]
    assert float(framework.cost(a, B, alpha=7)) == approx(cold[1], rel=1e-4)
    assert cold[1] < 0.7 * cold[0]


def test_a_mesh_that_changes_between_calls(framework, here):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])

    def costs(side):
        square.geometry.x[:] *= side / square.geometry.x.max()
        assert call("mesh", f"rectangle:{side},{side}", "-o", "square.msh").returncode == 0
        domains = (square, "square.msh", side * corners)
        found = [
            framework.cost(A, B, mesh=each, ndim=2, alpha=0, normalize=True) for each in domains
        ]
        return np.array(found)

    before = costs(1)
    assert costs(3) == approx(9 * before, rel=1e-3)


@pytest.mark.parametrize("kind", ["float16", "bfloat16"])
@pytest.mark.slow
def test_half_precision_keeps_the_gradients_that_a_loss_scale_lifts(framework, kind):
    a, b = (framework.converted(framework.converted(each, kind), "float64") for each in (A, B))
    options = {"mesh": "rectangle:0.04,0.03", "alpha": 1e5}
    expected = 2**14 * feuot.solve(options["mesh"], a, b, alpha=1e5).gradient(shape=A.shape)[0]
    assert np.abs(expected).max() / 2**14 < 3e-8  # below the least float16

    def scaled(a):
        halves = (framework.converted(each, kind) for each in (a, b))
        return 2**14 * framework.cost(*halves, **options)

    (found,) = framework.gradient(scaled, np.asarray(a))
    assert np.abs(found - expected).max() < 2e-2 * np.abs(expected).max()


def test_jax_has_no_second_derivatives():
    jax = Jax().jax
    with pytest.raises(ValueError, match="JVP"):
        jax.grad(lambda a: jax.grad(feuot.jax.cost)(a, B).sum())(A)


@pytest.mark.torch
def test_pytorch_refuses_second_derivatives():
    torch = Torch().torch
    a = torch.tensor(A, requires_grad=True)

    def loss(a):
        return feuot.torch.cost(a, B) + (a**2).sum()

    (gradient,) = torch.autograd.grad(loss(a), a, create_graph=True)
    for second in [
        lambda: torch.autograd.grad(gradient.sum(), a),
        lambda: torch.autograd.functional.hvp(loss, a, a),
        lambda: torch.func.grad(lambda a: torch.func.grad(loss)(a).sum())(a),
        lambda: torch.func.hessian(loss)(a),
    ]:
        with pytest.raises(RuntimeError, match="only once"):
            second()


@pytest.mark.torch
def test_pytorchs_transforms():
    torch, batch = Torch().torch, np.array([A, 2 * A[::-1]])
    solutions = [feuot.solve("grid", each, B) for each in batch]
    expected = np.array([s.gradient(shape=A.shape)[0] for s in solutions])

    def loss(a):
        return feuot.torch.cost(2 * a, B)

    halves = torch.tensor(batch / 2, requires_grad=True)
    costs = torch.vmap(loss, in_dims=2)(halves.permute(1, 2, 0))
    assert costs.detach().numpy() == approx([s.cost for s in solutions], rel=1e-4)
    compiled = torch.compile(lambda a: loss(a).sum(), backend="aot_eager")
    for found in [
        torch.autograd.grad(costs.sum(), halves)[0],
        torch.vmap(torch.func.grad(loss))(halves),
        torch.autograd.grad(compiled(halves), halves)[0],
    ]:
        assert found.detach().numpy() == approx(2 * expected, abs=1e-2 * np.abs(expected).max())
