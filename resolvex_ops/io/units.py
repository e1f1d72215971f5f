"""Units of time and length, as files and people spell them."""

import re

from ..core.errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}

_SECOND, _METRE = "(s|secs?|seconds?)", "(m|metres?|meters?)"
_SPELLINGS = {
    "s": _SECOND,
    "ms": f"(m|milli){_SECOND}",
    "us": f"(u|μ|micro){_SECOND}",
    "ns": f"(n|nano){_SECOND}",
    "m": f"{_METRE}( ?a\\.?s\\.?l\\.?)?",
    "km": f"(k|kilo){_METRE}",
    "cm": f"(c|centi){_METRE}",
    "mm": f"(m|milli){_METRE}",
    "ft": "ft|feet|foot",
    "%": "%|percent|pct",
}


def unit_symbol(spelling: str) -> str | None:
    """The symbol of a unit, such as ``ms`` for ``Milliseconds``, or None if it is not one."""
    word = spelling.strip().casefold()
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def as_time_unit(spelling: str | None) -> str | None:
    """A ``time_unit`` argument as one of the keys of ``SECONDS``."""
    if spelling is None:
        return None
    unit = unit_symbol(spelling) if isinstance(spelling, str) else None
    if unit not in SECONDS:
        raise InputError(f"the time unit must be one of {', '.join(SECONDS)}, not {spelling!r}")
    return unit
