"""The loop that trains every network, its optimiser and its checkpoints."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx

from pcanen.networks.network import Network
from pcanen.support.arrays import Array
from pcanen.support.errors import DivergenceError, PcanenError, positive
from pcanen.support.progress import track
from pcanen.support.storage import read_tensors, write_tensors
from pcanen.training.soap import scale_by_soap

Loss = Callable[[Any, Any], jax.Array]  # of a module and a batch
_LATEST = "latest.safetensors"
_WARM_UP = 100  # steps
_DECAY = 0.6  # the share of the steps over which the rate falls to zero


@dataclass(frozen=True)
class Course:
    """All that differs from one kind of network to another.

    Attributes:
        module: the untrained network.
        every: the steps between checkpoints.
        record: the settings, and a fingerprint of the data. A checkpoint resumes only under the same record.
        batch: the trainer's next batch. It depends on the trainer alone, so a resumed run equals an unbroken one.
        scores: what the history notes at a checkpoint.
        network: the trainer's weights as a network.
    """

    module: nnx.Module
    loss: Loss
    steps: int
    every: int
    record: dict[str, Any]
    batch: Callable[["Trainer"], Any]
    scores: Callable[["Trainer"], dict[str, float]]
    network: Callable[["Trainer"], Network]


def fit(course: Course, folder: Path | None) -> Network:
    """Train. With a `folder`, keep checkpoints there and resume from them."""
    checkpoints = None if folder is None else folder / "checkpoints"
    trainer = Trainer(course)
    if checkpoints is not None and (checkpoints / _LATEST).exists():
        trainer.resume(checkpoints / _LATEST)
    for _ in track(range(trainer.step, course.steps), "Training"):
        trainer.descend(course.batch(trainer))
        if trainer.step % course.every and trainer.step < course.steps:
            continue
        trainer.note(course.scores(trainer))
        if checkpoints is not None:
            # In this order, a kill between the two writes repeats a checkpoint and does not skip one.
            course.network(trainer).save(checkpoints / f"{len(trainer.history):03d}.safetensors")
            trainer.save(checkpoints / _LATEST)
    return course.network(trainer)


def stopped_record(folder: Path | None) -> dict[str, Any] | None:
    """The record of the training that would resume in `folder`, if there is one."""
    if folder is None or not (path := folder / "checkpoints" / _LATEST).exists():
        return None
    return dict(read_tensors(path, "checkpoint")[1]["settings"])


class Trainer:
    """Steps a module down a loss. `history` gains a row at each `note`; `extra` is stored with checkpoints."""

    def __init__(self, course: Course) -> None:
        module, loss, steps = course.module, course.loss, course.steps
        rate = positive("learning_rate", course.record["learning_rate"])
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
        self._settings = course.record
        self._losses: list[float] = []
        self.step = 0
        self.history: list[dict[str, float]] = []
        self.extra: dict[str, Array] = {}
        self._started = time.perf_counter()

    @property
    def training(self) -> dict[str, Any]:
        """A network's `training`: the record, and the history so far."""
        return {**self._settings, "history": list(self.history)}

    @property
    def module(self) -> Any:
        return nnx.merge(self._graph, jax.tree.unflatten(self._tree, self._leaves)[0])

    def descend(self, batch: Any) -> None:
        self._leaves, loss = self._descend(self._leaves, batch)
        self.step += 1
        self._losses.append(float(loss))
        if not math.isfinite(self._losses[-1]):
            raise DivergenceError(f"the training loss is {float(loss)} at step {self.step}; lower learning_rate")

    def note(self, scores: dict[str, float]) -> None:
        """Add the mean loss since the last note, and `scores`, to the history."""
        seconds = round(time.perf_counter() - self._started, 1)
        self.history.append({"step": self.step, "seconds": seconds, "loss": float(np.mean(self._losses)), **scores})
        self._losses = []

    def save(self, path: Path) -> None:
        tensors = {f"state/{index}": leaf for index, leaf in enumerate(self._leaves)} | self.extra
        write_tensors(path, "checkpoint", tensors, {"settings": self._settings, "history": self.history})

    def resume(self, path: Path) -> None:
        tensors, metadata = read_tensors(path, "checkpoint")
        stored = metadata["settings"]
        changed = [key for key in stored | self._settings if stored.get(key) != self._settings.get(key)]
        if changed:
            raise PcanenError(f"{path} is from training with another {changed[0]}; choose another out, or delete it")
        self._leaves = [jnp.asarray(tensors.pop(f"state/{index}")) for index in range(len(self._leaves))]
        self.extra, self.history = tensors, metadata["history"]
        self.step = int(self.history[-1]["step"])
        self._started -= self.history[-1]["seconds"]
