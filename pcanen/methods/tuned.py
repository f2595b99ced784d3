"""The settings of the presets that were tuned for one built-in model."""

from typing import Any

from pcanen import settings as configs
from pcanen.models.grids import ModelGrid


def tuned_settings(name: str, grid: Any) -> dict[str, Any]:
    """What replaces the settings of the preset `name` on a built-in model's grid. Other grids have none."""
    if not isinstance(grid, ModelGrid) or f"{grid.model}_{name}" not in configs.options("on_model"):
        return {}
    return dict(configs.verbatim(f"on_model/{grid.model}_{name}"))
