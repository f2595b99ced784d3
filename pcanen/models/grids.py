"""The grid of a built-in model."""

from typing import Any

from pcanen.geometry.grid import Grid


class ModelGrid(Grid):
    """A grid that names its model, so that presets on it find that model's settings and weights.

    A user's grid of the same shape is no `ModelGrid`, and gets neither.
    """

    def __init__(self, model: str, shape: tuple[int, ...], **options: Any) -> None:
        super().__init__(shape, **options)
        self.model = model
