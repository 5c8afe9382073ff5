"""The cost as a loss for PyTorch, which `torch.func`, `torch.vmap` and `torch.compile` can take."""

from typing import Any, NoReturn

from feuot.runtime import stack

stack.check()
torch = stack.extra("torch")

_ONCE = "feuot.torch.cost can be differentiated only once; it has no second derivatives"


class _Constant(torch.autograd.Function):  # type: ignore[name-defined, misc]
    """Passes a gradient on. It depends on the densities, and refuses to say how."""

    generate_vmap_rule = True

    @staticmethod
    def forward(gradient: Any, a: Any, b: Any) -> Any:
        return gradient.clone()

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, weights: Any) -> NoReturn:
        raise RuntimeError(_ONCE)


class _Cost(torch.autograd.Function):  # type: ignore[name-defined, misc]
    """The costs of a `Loss`, and their gradients in each pair's two densities."""

    @staticmethod
    def forward(a: Any, b: Any, loss: Any, kind: Any) -> tuple[Any, ...]:
        hosted = a.cpu(), b.cpu()
        widened = (each.double() if each.is_floating_point() else each for each in hosted)
        arrays = (each.numpy(force=True) for each in widened)
        return tuple(torch.from_numpy(each).to(a.device, kind) for each in loss(*arrays))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.mark_non_differentiable(*output[1:])
        context.save_for_backward(*inputs[:2], *output[1:])

    @staticmethod
    def backward(context: Any, weights: Any, *_: Any) -> tuple[Any, ...]:
        a, b, *gradients = context.saved_tensors
        results = []
        for gradient, density in zip(gradients, (a, b), strict=True):
            factors = weights.reshape(weights.shape + (1,) * (gradient.ndim - weights.ndim))
            results.append((factors * _Constant.apply(gradient, a, b)).sum_to_size(density.shape))
        return *results, None, None

    @staticmethod
    def jvp(context: Any, *_: Any) -> NoReturn:
        raise RuntimeError(f"{_ONCE}, and no forward mode")

    @staticmethod
    def vmap(info: Any, axes: Any, a: Any, b: Any, loss: Any, kind: Any) -> tuple[Any, ...]:
        def member(tensor: Any, axis: int | None, n: int) -> Any:
            return tensor if axis is None else tensor.select(axis, n)

        results = [
            _Cost.apply(member(a, axes[0], n), member(b, axes[1], n), loss, kind)
            for n in range(info.batch_size)
        ]
        return tuple(map(torch.stack, zip(*results, strict=True))), (0, 0, 0)


@torch.compiler.disable  # type: ignore[untyped-decorator]
def cost(a: Any, b: Any, **options: Any) -> Any:
    """The cost between two tensors, differentiable once in both.

    A loop over the same grid reuses its set-up and starts warm. A second derivative raises
    RuntimeError. `torch.compile` ends its graph round this call.

    Args:
        a: The first density's pixels, indexed [x, y, z]; or, with `mesh`, its values at the nodes
            or in the cells; or a batch of such tensors.
        b: The second's. Batches are broadcast against each other.
        **options: `ndim`, how many of the last axes are space (by default all, and 1 for a
            batch of nodal values); `mesh` (by default "grid"); and those of `feuot.solve` that say
            what is solved and how well.

    Returns:
        The cost, a tensor with the shape of the batch, on the device of `a`.
    """
    from feuot.driver.losses import Loss  # only once the stack is checked

    a, b = torch.as_tensor(a), torch.as_tensor(b)
    kind = torch.result_type(a, b)
    kind = kind if kind.is_floating_point else torch.get_default_dtype()
    # Gradients are rounded to half precision last, after any loss scale has lifted them.
    wide = torch.float64 if kind == torch.float64 else torch.float32
    loss = Loss((tuple(a.shape), tuple(b.shape)), options)
    # Copies, so that the caller may change the tensors in place before the backward pass.
    return _Cost.apply(a.clone(), b.clone(), loss, wide)[0].to(kind)
