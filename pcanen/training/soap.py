"""SOAP (Vyas et al. 2024) as an Optax transformation: Adam in the eigenbasis of Shampoo's factors.

Optax has no SOAP. These networks are small and badly conditioned, which is where it gains most on Adam.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

_LARGEST_FACTOR = 400  # longer axes are left unrotated


class Moments(NamedTuple):
    """One parameter's state. `second` lives in the rotated basis; the tuples have an entry an axis."""

    first: jax.Array
    second: jax.Array
    factors: tuple[jax.Array | None, ...]
    bases: tuple[jax.Array | None, ...]


def _tensor_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Merge a kernel's taps with its inputs where the factor stays small."""
    rows = math.prod(shape[:-1])
    return (rows, shape[-1]) if len(shape) > 2 and rows <= _LARGEST_FACTOR else shape


def _rotate(x: jax.Array, bases: tuple[jax.Array | None, ...], *, back: bool = False) -> jax.Array:
    for axis, basis in enumerate(bases):
        if basis is not None:
            x = jnp.moveaxis(jnp.tensordot(x, basis, (axis, int(back))), -1, axis)
    return x


def _start(parameter: jax.Array) -> Moments:
    shape = _tensor_shape(parameter.shape)
    eyes = tuple(jnp.eye(size) if len(shape) > 1 and size <= _LARGEST_FACTOR else None for size in shape)
    return Moments(jnp.zeros(shape), jnp.zeros(shape), jax.tree.map(jnp.zeros_like, eyes), eyes)


def _refresh(moments: Moments) -> Moments:
    """One power iteration towards each factor's eigenvectors, keeping `second` in step with their order."""
    second, bases = moments.second, list(moments.bases)
    for axis, (factor, basis) in enumerate(zip(moments.factors, moments.bases, strict=True)):
        if factor is not None and basis is not None:
            image = factor @ basis
            order = jnp.argsort(-jnp.sum(basis * image, axis=0))
            second = jnp.take(second, order, axis)
            bases[axis] = jnp.linalg.qr(image[:, order])[0]
    return moments._replace(second=second, bases=tuple(bases))


def scale_by_soap(momentum: float = 0.95, decay: float = 0.99, period: int = 40) -> optax.GradientTransformation:
    """The eigenbases are refreshed every `period` steps."""

    def accumulate(gradient: jax.Array, old: Moments) -> Moments:
        gradient = gradient.reshape(old.first.shape)
        factors = list(old.factors)
        for axis, factor in enumerate(factors):
            if factor is not None:
                rows = jnp.moveaxis(gradient, axis, 0).reshape(len(factor), -1)
                factors[axis] = decay * factor + (1 - decay) * rows @ rows.T
        first = momentum * old.first + (1 - momentum) * gradient
        second = decay * old.second + (1 - decay) * _rotate(gradient, old.bases) ** 2
        return Moments(first, second, tuple(factors), old.bases)

    def update(gradients: Any, state: Any, _: Any = None) -> tuple[Any, Any]:
        count = state[0] + 1
        leaves, tree = jax.tree.flatten(gradients)
        moments = [accumulate(gradient, old) for gradient, old in zip(leaves, state[1], strict=True)]
        correction = jnp.sqrt(1 - decay**count) / (1 - momentum**count)
        steps = [_rotate(_rotate(m.first, m.bases) / (jnp.sqrt(m.second) + 1e-10), m.bases, back=True) for m in moments]
        steps = [correction * step.reshape(leaf.shape) for step, leaf in zip(steps, leaves, strict=True)]
        due = (count % period == 0) | (count < 10)
        moments = jax.lax.cond(due, lambda: [_refresh(m) for m in moments], lambda: moments)
        return jax.tree.unflatten(tree, steps), (count, moments)

    def start(parameters: Any) -> Any:
        return jnp.zeros((), jnp.int32), [_start(parameter) for parameter in jax.tree.leaves(parameters)]

    return optax.GradientTransformation(start, update)
