"""PyTorch is large, so `make test-torch` runs its cases."""

import numpy as np
import pytest

import feuot
from feuot.solvers import driver
from tests.test_arrays import pair

approx = pytest.approx
A, B = pair(16, 12)


class Jax:
    def __init__(self):
        import jax

        jax.config.update("jax_enable_x64", True)
        self.jax, self.cost = jax, feuot.jax.cost

    def gradient(self, loss, *arrays):
        return [*map(np.asarray, self.jax.grad(loss, range(len(arrays)))(*arrays))]


class Torch:
    def __init__(self):
        import torch

        self.torch, self.cost = torch, feuot.torch.cost

    def gradient(self, loss, *arrays):
        tensors = [self.torch.tensor(each, requires_grad=True) for each in arrays]
        return [each.numpy() for each in self.torch.autograd.grad(loss(*tensors), tensors)]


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
            feuot.solve("grid", A + a, B + b, tol=1e-9, **options).cost for a, b in steps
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
    counts, assess, a = [], driver.assess, A

    def counted(*arguments):
        counts[-1] += 1
        return assess(*arguments)

    monkeypatch.setattr(driver, "assess", counted)
    for _ in range(15):
        counts.append(0)
        a = np.maximum(
            a - 10 * framework.gradient(lambda a: framework.cost(a, B, alpha=7), a)[0], 0
        )
    assert np.mean(counts[3:]) < counts[0] / 2
    cold = [feuot.solve("grid", each, B, alpha=7).cost for each in (A, a)]
    assert float(framework.cost(a, B, alpha=7)) == approx(cold[1], rel=1e-4)
    assert cold[1] < 0.7 * cold[0]
