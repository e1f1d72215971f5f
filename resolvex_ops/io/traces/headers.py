"""Positions and times from trace headers, which are checked against each other."""

import itertools

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ..units import METRES
from .file import TraceFile, Word

_ANGLES = {2: "seconds of arc", 3: "degrees", 4: "degrees, minutes and seconds"}
_SORTED_BY_CDP = 2
_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84


class Headers:
    """The header fields of some traces of a file."""

    def __init__(self, file: TraceFile, traces: Array | slice = slice(None)) -> None:
        self._file, self.layout, self._traces = file, file.layout, traces

    def __getitem__(self, word: Word) -> Array:
        return self._overridden(word, self._file.word(word)[self._traces])

    def scaled(self, scalar: Word, *words: Word) -> Array:
        """Fields as columns. A scalar above 0 multiplies, one below divides, and 0 means 1."""
        return self._scaled(self[scalar], *words)

    def delays(self, notes: list[str]) -> Array:
        """The recording delays, which for times are in milliseconds."""
        scalars = self[Word.TIME_SCALAR]
        scalars[~np.isin(np.abs(scalars), 10 ** np.arange(1, 5))] = 0
        if not self.layout.revision:
            if (scalars * self[Word.DELAY]).any():
                notes.append(
                    "Bytes 215-216 are not applied to the delays, since they hold a time scalar "
                    "only from SEG-Y revision 1 on."
                )
            scalars[:] = 0
        return self._scaled(scalars, Word.DELAY)[:, 0]

    def extended(self, name: str) -> Array:
        """A field of revision 2's extra header, which is 0 where there is none."""
        return self._file.extended(name)[self._traces]

    def _scaled(self, scalars: Array, *words: Word) -> Array:
        above, below = np.maximum(scalars, 1), np.maximum(-scalars, 1)
        values = (self._file.word(word)[self._traces] * above / below for word in words)
        return np.column_stack(list(map(self._overridden, words, values)))

    def _overridden(self, word: Word, values: Array) -> Array:
        exact = self.extended(word.name)
        return np.where(exact != 0, exact, values) if exact.any() else values

    def points(self, x: Word) -> Array:
        """The scaled (x, y) that starts at the field ``x``."""
        return self.scaled(Word.COORDINATE_SCALAR, x, Word(x + 4))

    @property
    def length_unit(self) -> str | None:
        """The unit that the binary header states."""
        segy = self.layout.format == "SEG-Y"
        return {1: "m", 2: "ft"}.get(self.layout.field("h", 3255)) if segy else None

    def interval(self, notes: list[str]) -> float:
        """The sample interval as stored, which for times is in microseconds, or 0."""
        layout, stated = self.layout, np.unique(self[Word.INTERVAL])
        stated = stated[stated > 0]
        if stated.size > 1:
            raise InputError(
                f"{layout.name}: its traces have sample intervals from {stated[0]} to "
                f"{stated[-1]}; resample them to one"
            )
        overall = layout.field("H", 3217) if layout.format == "SEG-Y" else 0
        if layout.revision == 2 and 1e-6 < layout.field("d", 3273) < 1e9:
            return layout.field("d", 3273)
        if stated.size and overall not in (0, stated[0]):
            notes.append(
                f"The sample interval is {stated[0]} in the traces and {overall} in the binary "
                "header; that of the traces is used."
            )
        return float(stated[0] if stated.size else overall)


def positions(headers: Headers, notes: list[str]) -> tuple[Array | None, Array | None, str | None]:
    """Sources and receivers as (x, y, depth), or None where there are none, and their unit."""
    ends = np.stack([headers.points(Word.SOURCE_X), headers.points(Word.RECEIVER_X)])
    receiver_height, ground, below_ground = headers.scaled(
        Word.ELEVATION_SCALAR, Word.RECEIVER_ELEVATION, Word.SOURCE_ELEVATION, Word.SOURCE_DEPTH
    ).T
    depths = np.stack([below_ground - ground, headers.extended("RECEIVER_DEPTH") - receiver_height])
    offsets = np.abs(headers[Word.OFFSET])
    is_stack = headers.layout.format == "SEG-Y" and not ends.any() and not offsets.any()
    if is_stack and (midpoints := headers.points(Word.CDP_X)).any():
        notes.append("Only CDP positions are given, and they are read as those of the sources.")
        ends[0] = midpoints
    if not ends.any() and (gather := _one_gather(headers, notes)) is not None:
        points = np.stack([gather, 0 * depths, depths], axis=2)
        return points[0], points[1], headers.length_unit
    known = _known_ends(headers, ends, depths, offsets, notes)
    # A streamer's depth is stored as an elevation, so only those above 0 show a lack.
    heights = {"source": ground, "receiver": receiver_height}
    for one, other in itertools.permutations(heights if known.all() else (), 2):
        if heights[one].min() > 0 and not heights[other].any():
            notes.append(
                f"The {one}s stand at elevations of {heights[one].min():g} or more, but every "
                f"{other}'s is 0; check that it is set."
            )
    unit = headers.length_unit
    if ends.any():
        ends, unit = _in_lengths(headers, ends, depths, offsets, known, notes)
    if known.all() and _agree(_distances(ends), depths, offsets):
        astray = np.count_nonzero(~_matches(_distances(ends), depths, offsets))
        if astray:
            notes.append(
                f"The coordinates of {astray} of {offsets.size} traces, which are used, disagree "
                "with their offsets; check them."
            )
    if unit == "ft":
        notes.append("Lengths are in feet.")
    points = np.concatenate([ends, depths[..., None]], axis=2)
    return points[0] if known[0] else None, points[1] if known[1] else None, unit


def _one_gather(headers: Headers, notes: list[str]) -> Array | None:
    """The x of sources and receivers from the offsets alone, if the traces are of one gather."""
    offsets, records, midpoints = (headers[word] for word in (Word.OFFSET, Word.RECORD, Word.CDP))
    # An offset that repeats shows several gathers, or two sides of one whose signs are lost.
    if not offsets.any() or np.unique(offsets).size < offsets.size:
        return None
    layout = headers.layout
    by_midpoint = layout.format == "SEG-Y" and layout.field("h", 3229) == _SORTED_BY_CDP
    if not np.ptp(midpoints) and (by_midpoint or (midpoints[0] and np.ptp(records))):
        gather, sources = "midpoint", -offsets / 2
    elif not np.ptp(records):
        gather, sources = "shot", np.zeros(offsets.size)
    else:
        return None
    notes.append(
        f"The headers hold no coordinates, so the traces are placed by their offsets, as one "
        f"gather with its {gather} at x = 0."
    )
    return np.stack([sources, sources + offsets])


def _known_ends(
    headers: Headers, ends: Array, depths: Array, offsets: Array, notes: list[str]
) -> Array:
    """Whether sources and receivers have positions. Zeros may be unset fields, or the origin."""
    known = np.array([points.any() for points in ends])
    if known.all():
        return known
    if _agree(_distances(ends), depths, offsets):
        return np.ones(2, bool)
    if not offsets.any() and known[1] and np.ptp(headers[Word.RECORD]) == 0:
        notes.append("The one shot has no coordinates, and is taken to be at x = y = 0.")
        return np.ones(2, bool)
    if missing := " or ".join(np.array(["source", "receiver"])[~known]):
        notes.append(f"The headers hold no {missing} positions.")
    return known


def _in_lengths(
    headers: Headers, ends: Array, depths: Array, offsets: Array, known: Array, notes: list[str]
) -> tuple[Array, str | None]:
    """Map coordinates as lengths. The offsets settle what unit they are really in."""
    unit, codes = headers.length_unit, headers[Word.COORDINATE_UNITS]
    declared = int(np.median(codes))
    checkable = known.all() and offsets.any()
    if checkable and _agree(_distances(ends), depths, offsets):
        if declared in _ANGLES:
            notes.append(
                f"The headers declare coordinates in {_ANGLES[declared]}, but the offsets show "
                f"them to be {'feet' if unit == 'ft' else 'metres'}, and so they are read."
            )
        return ends, unit
    for code in sorted(_ANGLES, key=lambda code: code != declared):
        if (flat := _projected(ends, code, known)) is None:
            continue
        flat /= METRES[unit or "m"]
        if _agree(_distances(flat), depths, offsets) if checkable else code == declared:
            notes.append(
                f"The coordinates are in {_ANGLES[code]}, and are projected onto a plane, "
                "east and north of the survey's centre."
            )
            return flat, unit or "m"
    if declared in _ANGLES:
        notes.append(f"The coordinates do not fit as {_ANGLES[declared]}, and are read as lengths.")
    if not checkable:
        return ends, unit
    ratio = np.median(_distances(ends)[offsets > 0] / offsets[offsets > 0])
    # Offsets that are too large may share the coordinates' scalar, but too small ones cannot.
    for power in 10 ** np.arange(1, 5):
        if _agree(_distances(ends) / power, depths, offsets):
            notes.append(f"The offsets show the coordinates to be {power} times too large: scaled.")
            return ends / power, unit
    notes.append(
        f"The coordinates, which are used, put receivers {ratio:.3g} times as far from their "
        "sources as the offsets do; check the coordinate scalar."
    )
    return ends, unit


def _distances(ends: Array) -> Array:
    return np.hypot.reduce(ends[1] - ends[0], axis=1)


def _agree(distances: Array, depths: Array, offsets: Array) -> bool:
    """Whether most offsets match the positions."""
    return bool(offsets.any() and _matches(distances, depths, offsets).mean() > 0.5)


def _matches(distances: Array, depths: Array, offsets: Array) -> Array:
    """For each stated offset, which is a whole number and often nominal, whether it matches."""
    slant = np.hypot(distances, depths[1] - depths[0])
    return (np.abs([distances, slant] - offsets) <= 0.5 + 0.1 * offsets).any(axis=0)[offsets > 0]


def _projected(ends: Array, code: int, known: Array) -> Array | None:
    """Angles as metres east and north of their centre, or None if they cannot be angles."""
    if code == 4:
        whole, rest = np.divmod(np.abs(ends), 10_000)
        degrees = np.sign(ends) * (whole + rest // 100 / 60 + rest % 100 / 3600)
    else:
        degrees = ends / (3600 if code == 2 else 1)
    if (np.abs(degrees) > (360, 90)).any():
        return None
    longitude, latitude = np.moveaxis(np.radians(degrees), -1, 0)
    # Earth-centred coordinates, then their components along the centre's east and north.
    radius = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    equatorial = radius * np.cos(latitude) * np.exp(1j * longitude)
    polar = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    equatorial *= np.exp(-1j * np.angle(equatorial[known].mean()))
    middle = latitude[known].mean()
    north = np.cos(middle) * polar - np.sin(middle) * equatorial.real
    return np.stack([equatorial.imag, north - north[known].mean()], axis=-1)
