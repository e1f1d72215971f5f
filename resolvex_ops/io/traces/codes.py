"""Which traces hold seismic data of one kind, going by their identification codes (bytes 29-30).

Codes up to 41 are SEG-Y's. Those from 109 are SU's own, which its ``segywrite`` passes on.
"""

import numpy as np

from ...core.errors import InputError
from ...core.types import Array

DEPTH_DOMAIN = (25, 130)
_SKIPPED = {
    "dead": (2, 3),
    # Time break, uphole, sweep, timing, water break, source signatures and pilots.
    "auxiliary": (*range(4, 11), *range(18, 22)),
    "velocity or depth functions": (22, 23, 24),
    "sampled in depth": DEPTH_DOMAIN,
    "gravity, electromagnetic or rotational data": range(26, 42),
    "transformed (a spectrum, an attribute or packed)": (*range(109, 126), 201, 202),
}
# Sensors, in the order in which they serve a migration of P waves.
_PREFERRED = {12: "vertical", 15: "rotated vertical", 11: "pressure"}
_HORIZONTAL = {13: "cross-line", 14: "in-line", 16: "transverse", 17: "radial"}


def live_traces(codes: Array, name: str, notes: list[str]) -> Array:
    """The indices of the traces to read. ``name`` is the file's."""
    live, reasons = np.ones(codes.size, bool), []
    for reason, its_codes in _SKIPPED.items():
        if (skipped := np.isin(codes, its_codes)).any():
            notes.append(f"Skipped {np.count_nonzero(skipped)} of {codes.size} traces as {reason}.")
            reasons.append(reason)
        live &= ~skipped
    if not live.any():
        raise InputError(
            f"{name}: all {codes.size} traces are marked {' or '.join(reasons)}; give seismic "
            "traces in time, or if these are such, set their bytes 29-30 to 1"
        )
    return np.flatnonzero(live & ~np.isin(codes, _other_components(codes[live], name, notes)))


def _other_components(codes: Array, name: str, notes: list[str]) -> list[int]:
    """The codes of the components to leave out. Traces of no stated component are kept."""
    held = {code: word for code, word in (_PREFERRED | _HORIZONTAL).items() if code in codes}
    if not held:
        return []
    first, *others = held
    if first in _HORIZONTAL and not np.isin(codes, list(held)).all():
        others, kept = list(held), "Traces of no stated component are"
    elif first in _HORIZONTAL and others:
        raise InputError(
            f"{name} holds {' and '.join(held.values())} components, and no vertical one; "
            "export one component"
        )
    else:
        kept = f"The {held[first]} component is"
    if others:
        notes.append(
            f"{kept} read; {np.count_nonzero(np.isin(codes, others))} traces of others "
            f"({', '.join(held[code] for code in others)}) are skipped."
        )
    elif first in _HORIZONTAL:
        notes.append(f"The traces hold the {held[first]} component, which is horizontal.")
    return others
