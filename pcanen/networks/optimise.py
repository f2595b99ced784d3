"""The optimiser that trains every network, and its checkpoints."""

import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from numpy.typing import NDArray

from pcanen.errors import DivergenceError, PcanenError, positive
from pcanen.networks.soap import scale_by_soap
from pcanen.storage import read_tensors, write_tensors

Loss = Callable[[Any, Any], jax.Array]  # of a module and a batch
_WARM_UP = 100  # steps
_DECAY = 0.6  # the share of the steps over which the rate falls to zero


class Trainer:
    """Steps a module down a loss. `history` gains a row at each `record`; `extra` is stored with checkpoints.

    With a `folder`, a checkpoint there from the same `settings` is resumed.
    """

    def __init__(
        self,
        module: nnx.Module,
        loss: Loss,
        steps: int,
        rate: float,
        settings: Mapping[str, Any],
        folder: Path | None,
    ) -> None:
        rate = positive("learning_rate", rate)
        warm_up = min(_WARM_UP, steps / 10)
        optimiser = optax.chain(
            optax.clip_by_global_norm(1.0),
            scale_by_soap(),
            optax.scale_by_learning_rate(
                lambda step: rate * jnp.minimum(1, (step + 1) / warm_up) * jnp.minimum(1, (1 - step / steps) / _DECAY)
            ),
        )
        self._graph, parameters = nnx.split(module)
        self._leaves, self._tree = jax.tree.flatten((parameters, jax.jit(optimiser.init)(parameters)))

        def descend(leaves: list[jax.Array], batch: Any) -> tuple[list[jax.Array], jax.Array]:
            parameters, state = jax.tree.unflatten(self._tree, leaves)
            value, gradients = jax.value_and_grad(lambda p: loss(nnx.merge(self._graph, p), batch))(parameters)
            updates, state = optimiser.update(gradients, state, parameters)
            return jax.tree.leaves((optax.apply_updates(parameters, updates), state)), value

        self._descend = jax.jit(descend)
        self._settings = dict(settings)
        self._path = None if folder is None else folder / "checkpoints" / "latest.safetensors"
        self._losses: list[float] = []
        self.step = 0
        self.history: list[dict[str, float]] = []
        self.extra: dict[str, NDArray[Any]] = {}
        if self._path is not None and self._path.exists():
            self._resume(self._path)
        self._started = time.perf_counter() - (self.history[-1]["seconds"] if self.history else 0)

    @property
    def module(self) -> Any:
        return nnx.merge(self._graph, jax.tree.unflatten(self._tree, self._leaves)[0])

    def descend(self, batch: Any) -> None:
        self._leaves, loss = self._descend(self._leaves, batch)
        self.step += 1
        self._losses.append(float(loss))
        if not math.isfinite(self._losses[-1]):
            raise DivergenceError(f"the training loss is {float(loss)} at step {self.step}; lower learning_rate")

    def record(self, **scores: float) -> None:
        """Add the mean loss since the last record, and `scores`, to the history, and write a checkpoint."""
        seconds = round(time.perf_counter() - self._started, 1)
        self.history.append({"step": self.step, "seconds": seconds, "loss": float(np.mean(self._losses)), **scores})
        self._losses = []
        if self._path is not None:
            tensors = {f"state/{index}": leaf for index, leaf in enumerate(self._leaves)} | self.extra
            write_tensors(self._path, "checkpoint", tensors, {"settings": self._settings, "history": self.history})

    def _resume(self, path: Path) -> None:
        tensors, metadata = read_tensors(path, "checkpoint")
        stored = metadata["settings"]
        changed = [key for key in stored | self._settings if stored.get(key) != self._settings.get(key)]
        if changed:
            raise PcanenError(f"{path} is from training with another {changed[0]}; choose another out, or delete it")
        self._leaves = [jnp.asarray(tensors.pop(f"state/{index}")) for index in range(len(self._leaves))]
        self.extra, self.history = tensors, metadata["history"]
        self.step = int(self.history[-1]["step"])
