"""What the networks and checkpoints of earlier formats leave unsaid."""

from collections.abc import Mapping
from typing import Any

NOISE_WITHOUT_BURSTS = [0.15, 0.15, 0.08]  # what a null multiscale_noise meant before format 4


def layout_as_trained(layout: Any, network: Any) -> Any:
    """The setting `layout` for the files of `network`. Format 1 read its library by the axes alone."""
    if getattr(network, "format_version", None) != 1:
        return layout
    return {**(layout if isinstance(layout, Mapping) else {"base": layout}), "axes_only": True}


def emulator_as_begun(record: Mapping[str, Any]) -> tuple[str, bool, bool]:
    """A stopped training's design, which format 2 did not name, and whether it has the clock and bursts of format 4.

    The robust loss goes with the bursts.
    """
    return record.get("design", "dilated"), "drivers" in record, "bursts" in record
