"""Units of time and length, as files and people spell them."""

import re

from ..core.errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "kft": 304.8}
METRES |= {"ftUS": 1200 / 3937, "inch": 0.0254, "yd": 0.9144, "mi": 1609.344}

_SECOND, _METRE, _FOOT = "(s|secs?|seconds?)", "(m|metres?|meters?)", "(ft|feet|foot)"
_SPELLINGS = {
    "s": _SECOND,
    "ms": f"(m|milli){_SECOND}",
    "us": f"(u|μ|micro){_SECOND}",
    "ns": f"(n|nano){_SECOND}",
    "m": f"{_METRE}( ?a\\.?s\\.?l\\.?)?",
    "km": f"(k|kilo){_METRE}",
    "cm": f"(c|centi){_METRE}",
    "mm": f"(m|milli){_METRE}",
    "ft": f"(international[ _]|intl?[ _])?{_FOOT}",
    "kft": f"(k|kilo){_FOOT}",
    "ftUS": f"(us[ _-]?survey|us|survey)[ _-]?{_FOOT}|{_FOOT}[ _-]?us",
    "inch": "inch(es)?",
    "yd": "yd|yards?",
    "mi": "mi|miles?",
    "%": "%|percent|pct",
}


def unit_symbol(spelling: str) -> str | None:
    """The symbol of a unit, such as ``ms`` for ``Milliseconds``, or None if it is not one."""
    word = spelling.strip().casefold()
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def is_stated(spelling: str | None) -> bool:
    """Whether a file's label claims a unit, known or not."""
    return (spelling or "").strip().casefold() not in ("", "1", "-", "?", "n/a", "none", "unknown")


def as_time_unit(spelling: str | None) -> str | None:
    """A ``time_unit`` argument as one of the keys of ``SECONDS``."""
    if spelling is None:
        return None
    unit = unit_symbol(spelling) if isinstance(spelling, str) else None
    if unit not in SECONDS:
        raise InputError(f"the time unit must be one of {', '.join(SECONDS)}, not {spelling!r}")
    return unit
