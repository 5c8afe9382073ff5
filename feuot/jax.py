"""The cost as a loss for JAX, which `jax.grad`, `jax.jit` and `jax.vmap` can take."""

from typing import Any

import numpy as np

from feuot.runtime import stack

stack.check()
jax = stack.extra("jax")


def cost(a: Any, b: Any, **options: Any) -> Any:
    """The cost between two arrays, differentiable once in both.

    A loop over the same grid reuses its set-up and starts warm. The solve runs on the processor, in
    double precision, and by default on this rank alone.

    Args:
        a: The first density's pixels, indexed [x, y, z]; or, with `mesh`, its values at the nodes
            or in the cells; or a batch of such arrays.
        b: The second's. Batches are broadcast against each other.
        **options: `ndim`, how many of the last axes are space (by default all, and 1 for a
            batch of nodal values); `mesh` (by default "grid"); and those of `feuot.solve` that say
            what is solved and how well.

    Returns:
        The cost, with the shape of the batch.
    """
    from feuot.driver.losses import Loss  # only once the stack is checked

    a, b = jax.numpy.asarray(a), jax.numpy.asarray(b)
    loss, given = Loss((a.shape, b.shape), options), jax.numpy.result_type(a, b, float)
    # Gradients are rounded to half precision last, after any loss scale has lifted them.
    kind = given if given.itemsize >= 4 else np.dtype(np.float32)
    a, b = (
        each.astype(kind) if jax.numpy.issubdtype(each.dtype, jax.numpy.floating) else each
        for each in (a, b)
    )
    results = [jax.ShapeDtypeStruct(loss.batch + shape, kind) for shape in ((), *loss.shapes)]

    def solve(*arrays: Any) -> list[Any]:
        return [np.asarray(each, kind) for each in loss(*arrays)]

    def call(*arrays: Any) -> Any:
        if not any(isinstance(each, jax.core.Tracer) for each in arrays):
            return [*map(jax.numpy.asarray, solve(*arrays))]  # so that errors keep their types
        return jax.pure_callback(solve, results, *arrays, vmap_method="sequential")

    def value(a: Any, b: Any) -> Any:
        return call(a, b)[0]

    def tangent(arrays: Any, changes: Any) -> Any:
        costs, *gradients = call(*arrays)
        space = tuple(range(-len(loss.shapes[0]), 0))
        pairs = zip(gradients, changes, strict=True)
        parts = ((g * change).sum(space) for g, change in pairs if change.dtype != jax.float0)
        return costs, sum(parts, jax.numpy.zeros_like(costs))

    differentiable = jax.custom_jvp(value)
    differentiable.defjvp(tangent)
    return differentiable(a, b).astype(given)
