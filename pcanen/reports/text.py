"""Settings, numbers, times and units as a report shows them."""

import re
from typing import Any


def format_setting(value: Any) -> str:
    """A setting as it would be typed."""
    if value is None:
        return "null"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def format_number(value: float | None) -> str:
    """A count in full, a measurement to three figures, and nothing for None."""
    if value is None:
        return ""
    if isinstance(value, int) or 1e3 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".")


def format_time(time: str | None) -> str:
    """A summary's time. A date of any calendar is shown without the zeros that end it; a model's time is kept."""
    date = re.fullmatch(r"(-?\d+-\d\d-\d\d)T(\d\d:\d\d)(:.*)", time or "")
    if date is None:
        return time or ""
    day, clock, seconds = date.groups()
    if seconds != ":00":
        return f"{day} {clock}{seconds}"
    return day if clock == "00:00" else f"{day} {clock}"


def with_units(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units and units != "1" else name
