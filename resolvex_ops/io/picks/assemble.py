"""From a file's columns to picks: units, dropped picks and notes, alike for every format."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import Caution
from ...core.types import Array
from ..units import METRES, SECONDS
from .names import Column
from .quality import doubts
from .record import Picks
from .text import Text


@dataclass
class RawPicks:
    """What a reader found, with one entry per line in ``rows``. Depth is last, positive down."""

    rows: Array
    sources: Array
    receivers: Array
    values: Mapping[str, Array]  # t, and err, tmin, tmax and valid where the file has them
    units: Mapping[str, str | None]  # of those values
    length_unit: str | None = None
    elevation: bool = False
    topography: Array | None = None
    notes: list[str] = field(default_factory=list)
    commented: int = 0  # picks that a comment mark has struck out


def by_role(text: Text, columns: Sequence[Column], remedy: str = "") -> dict[str, int]:
    """The index of the column in each role. Two in one role are refused."""
    indices: dict[str, int] = {}
    for index, column in enumerate(columns):
        if column.role in indices:
            remedy = remedy or "choose with --columns, writing _ for a column to skip"
            raise text.refusal(
                f"both {columns[indices[column.role]].name!r} and {column.name!r} could be "
                f"{column.role}; {remedy}"
            )
        if column.role:
            indices[column.role] = index
    return indices


def in_one_length_unit(
    text: Text, values: Mapping[str, Array], units: Mapping[str, str | None]
) -> str | None:
    """Convert the coordinates named in ``units``, in place, to the first stated unit."""
    stated = {name: unit for name, unit in units.items() if unit}
    for name, unit in stated.items():
        if unit not in METRES:
            raise text.refusal(f"{name} is in {unit!r}; convert it to one of {', '.join(METRES)}")
    common = next(iter(stated.values()), "")
    for name, unit in stated.items():
        values[name][:] *= METRES[unit] / METRES[common]
    return common or None


def assemble(text: Text, survey: RawPicks, time_unit: str | None) -> Picks:
    """Drop the picks that hold no time, settle the units, and note what looks wrong."""
    notes = [*text.notes, *survey.notes, *_cut_number(text, survey.rows)]
    stated = survey.units.get("t")
    if time_unit is None and stated is not None and stated not in SECONDS:
        raise text.refusal(
            f"the times are in {stated!r}; convert them to one of {', '.join(SECONDS)}, "
            "or name their unit with --time-unit"
        )
    if time_unit and stated and time_unit != stated:
        notes.append(f"The times are taken as {time_unit}, though the file implies {stated}.")
    time_unit = time_unit or stated
    kept = _kept(text, survey, notes)
    placed = np.isfinite(survey.sources).all(axis=1) & np.isfinite(survey.receivers).all(axis=1)
    if (kept & ~placed).any():
        row = survey.rows[np.argmax(kept & ~placed)]
        raise text.refusal(f"{text.quote(row)} lacks a position; fill it in or delete the row", row)
    errors = _errors(text, survey, kept, time_unit, notes)
    sources, receivers = survey.sources[kept], survey.receivers[kept]
    topography, plane = survey.topography, None
    if (across := _constant_horizontal(sources, receivers)) is not None:
        plane = "xy"[across], sources[0, across] + 0.0
        notes.append(f"Every sensor has {plane[0]} = {plane[1]:.10g}: read as 2-D.")
        sources, receivers = (np.delete(points, across, axis=1) for points in (sources, receivers))
        topography = None if topography is None else np.delete(topography, across, axis=1)
    times = survey.values["t"][kept]
    units = time_unit, survey.length_unit
    notes += map(Caution, doubts(sources, receivers, times, errors, *units, survey.elevation))
    return Picks(
        sources + 0.0,  # a negated elevation of 0 would print as -0
        receivers + 0.0,
        times,
        errors,
        time_unit=time_unit,
        length_unit=survey.length_unit,
        elevation=survey.elevation,
        topography=topography,
        plane=plane,
        dropped=kept.size - times.size + survey.commented,
        notes=notes,
    )


def _cut_number(text: Text, rows: Array) -> list[str]:
    """A cut inside the last number leaves every count right, but no line end and fewer digits."""
    if rows.size < 5 or rows[-1] != len(text.lines) - 1:
        return []
    endings = (re.search(r"([.,]\d*)?$", text.lines[row].rstrip()[-50:]) for row in rows[-20:])
    *others, last = (len(ending[0]) if ending else 0 for ending in endings)
    if last >= min(others):
        return []
    return [f"The last line, {text.quote(rows[-1])}, has no line end and may be cut short."]


def _kept(text: Text, survey: RawPicks, notes: list[str]) -> Array:
    times = survey.values["t"]
    valid = survey.values.get("valid", np.ones(times.size))
    faults = {"with valid = 0": valid == 0, "with no time": np.isnan(times)}
    faults["with a time of 0 or less"] = times <= 0
    kept = np.ones(times.size, bool)
    counts = [f"{survey.commented} commented out"] if survey.commented else []
    for reason, faulty in faults.items():
        if count := np.count_nonzero(kept & faulty):
            counts.append(f"{count} {reason}")
        kept &= ~faulty
    if not kept.any():
        raise text.refusal(f"it holds no usable pick ({', '.join(counts) or 'no rows'})")
    if counts:
        total = kept.size + survey.commented
        notes.append(f"Dropped {total - kept.sum()} of {total} picks: {', '.join(counts)}.")
    return kept


def _errors(
    text: Text, survey: RawPicks, kept: Array, time_unit: str | None, notes: list[str]
) -> Array | None:
    if "err" in survey.values:
        errors, unit = survey.values["err"][kept], survey.units.get("err")
    elif "tmin" in survey.values and "tmax" in survey.values:
        errors, unit = _half_range(text, survey, kept)
        notes.append("Each error is half the range from tmin to tmax.")
    else:
        if "tmin" in survey.values or "tmax" in survey.values:
            notes.append("Errors need both tmin and tmax, so the one that is given is ignored.")
        return None
    if (errors < 0).any():
        row = survey.rows[kept][np.argmax(errors < 0)]
        raise text.refusal(f"{text.quote(row)} has a negative error; correct it", row)
    if unit == "%":
        errors *= survey.values["t"][kept] / 100
    elif unit and unit != survey.units.get("t"):
        if unit not in SECONDS:
            raise text.refusal(f"the errors are in {unit!r}; give them in % or a unit of time")
        if time_unit is None:
            raise text.refusal(f"the errors are in {unit}, but the times in what? Pass --time-unit")
        errors *= SECONDS[unit] / SECONDS[time_unit]
    stated = errors > 0
    if not stated.any():
        notes.append("The error column holds only zeros or blanks, and is ignored.")
        return None
    if not stated.all():
        errors[~stated] = median = np.median(errors[stated])
        count = np.count_nonzero(~stated)
        notes.append(f"Picks with a zero or empty error ({count}) got the median, {median:.4g}.")
    return errors


def _half_range(text: Text, survey: RawPicks, kept: Array) -> tuple[Array, str | None]:
    earliest, times, latest = (survey.values[role][kept] for role in ("tmin", "t", "tmax"))
    units = {survey.units.get(role) for role in ("tmin", "t", "tmax")} - {None}
    if len(units) > 1:
        raise text.refusal("t, tmin and tmax are in different units; give them in one")
    # A range of no width, such as 0 to 0, stands for a missing error.
    if (outside := ((times < earliest) | (times > latest)) & (earliest != latest)).any():
        row = survey.rows[kept][np.argmax(outside)]
        raise text.refusal(
            f"{text.quote(row)} has t outside tmin to tmax; correct it, or the order in --columns",
            row,
        )
    return (latest - earliest) / 2, survey.units.get("t")


def _constant_horizontal(sources: Array, receivers: Array) -> int | None:
    if sources.shape[1] == 3:
        for axis in (1, 0):
            if all((points[:, axis] == sources[0, axis]).all() for points in (sources, receivers)):
                return axis
    return None
