"""A network's model of forecast errors: a deviation and partial correlations at each point of a line.

Any partial correlations between -1 and 1 make a valid covariance whose diagonal is exactly the
deviations squared. So the network needs no constraint, and its samples cannot overflow.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.networks.devices import PRECISION
from pcanen.networks.layers import Assemble, GatedStack

_DEGREES = 12.0  # of the Student-t likelihood: a Gaussian one is thrown by the rare huge error


class ErrorModel(nnx.Module):
    """One stack of convolutions for each scale. Each of `scales` has `inputs`, `width`, `sizes` and `order`."""

    def __init__(self, *, scales: list[dict[str, Any]], wavelength: float | None, rngs: nnx.Rngs) -> None:
        self.stacks = nnx.List(
            [
                GatedStack(scale["inputs"], 1 + scale["order"], scale["width"], scale["sizes"], rngs=rngs)
                for scale in scales
            ]
        )
        self.orders = tuple(scale["order"] for scale in scales)

    def __call__(self, scale: int, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Log deviations (batch, points) and partial correlations (batch, points, order).

        `inputs` is (batch, reach + points + reach, features).
        """
        stack = self.stacks[scale]
        outputs = stack(inputs)[:, stack.reach : inputs.shape[1] - stack.reach]
        return 4 * jnp.tanh(outputs[..., 0] / 4) - 2.5, 0.995 * jnp.tanh(outputs[..., 1:])


@partial(jax.jit, static_argnums=0)
def predict(assemble: Assemble, weights: list[jax.Array], inputs: list[jax.Array]) -> list[tuple[jax.Array, jax.Array]]:
    """Each scale's deviations and partial correlations, for one state."""
    module = assemble(weights)
    with jax.default_matmul_precision(PRECISION):
        outputs = [module(scale, predictors[None]) for scale, predictors in enumerate(inputs)]
    return [(jnp.exp(log_deviation[0]), partials[0]) for log_deviation, partials in outputs]


def whiten(errors: jax.Array, log_deviation: jax.Array, partials: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each order from 0, the standardised error of predicting a point from that many before it, and
    the log of that prediction's deviation: both (order + 1, batch, points). The first points lack their past."""

    def stage(waves: tuple[jax.Array, jax.Array], angles: tuple[jax.Array, jax.Array]) -> Any:
        (forward, backward), (sine, secant) = waves, angles
        behind = jnp.pad(backward[:, :-1], ((0, 0), (1, 0)))
        pair = (forward - sine * behind) * secant, (behind - sine * forward) * secant
        forward, backward = (jnp.clip(wave, -1e4, 1e4) for wave in pair)  # a wild guess must not overflow
        return (forward, backward), forward

    sines = jnp.moveaxis(partials, -1, 0)
    squared_cosines = 1 - sines**2
    first = errors * jnp.exp(-log_deviation)
    residuals = jax.lax.scan(stage, (first, first), (sines, jax.lax.rsqrt(squared_cosines)))[1]
    logs = jnp.concatenate([log_deviation[None], jnp.log(squared_cosines) / 2])
    return jnp.concatenate([first[None], residuals]), jnp.tensordot(jnp.tri(len(logs)), logs, 1)


def loss(module: ErrorModel, batch: list[tuple[jax.Array, jax.Array, jax.Array]]) -> jax.Array:
    """Negative log-likelihood per point, summed over scales. `batch` has (inputs, errors, weights) for each.

    The full likelihood cares most for the faintest part of the spectrum, and an analysis least, so it
    is averaged with those of every lower order.
    """
    total = jnp.zeros(())
    for scale, (inputs, errors, weights) in enumerate(batch):
        residuals, log_deviations = whiten(errors, *module(scale, inputs))
        order = module.orders[scale]
        each = log_deviations + (_DEGREES + 1) / 2 * jnp.log(1 + residuals**2 / (_DEGREES - 2))
        total += jnp.mean((each * weights)[..., order:])
    return total
