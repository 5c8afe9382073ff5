"""The cost as a loss for PyTorch."""

from typing import Any

from feuot.runtime import stack

stack.check()
torch = stack.extra("torch")


class _Cost(torch.autograd.Function):  # type: ignore[name-defined, misc]
    @staticmethod
    def forward(context: Any, a: Any, b: Any, options: dict[str, Any]) -> Any:
        from feuot.pipeline.losses import Loss  # only once the stack is checked

        loss, kind = Loss((tuple(a.shape), tuple(b.shape)), options), torch.result_type(a, b)
        kind = kind if kind.is_floating_point else torch.get_default_dtype()
        arrays = (
            (each.double() if each.is_floating_point() else each).numpy(force=True)
            for each in (a.cpu(), b.cpu())
        )
        costs, *gradients = (torch.from_numpy(each).to(a.device, kind) for each in loss(*arrays))
        context.save_for_backward(*gradients)
        context.shapes = a.shape, b.shape
        return costs

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, weights: Any) -> tuple[Any, ...]:
        gradients = context.saved_tensors
        weights = weights.reshape(weights.shape + (1,) * (gradients[0].ndim - weights.ndim))
        pairs = zip(gradients, context.shapes, strict=True)
        return *((weights * gradient).sum_to_size(shape) for gradient, shape in pairs), None


def cost(a: Any, b: Any, **options: Any) -> Any:
    """The cost between two tensors, differentiable once in both. See `feuot.jax.cost`."""
    return _Cost.apply(torch.as_tensor(a), torch.as_tensor(b), options)
