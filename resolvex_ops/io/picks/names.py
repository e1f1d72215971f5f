"""What the name of a column says about it."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ...core.errors import InputError
from ..units import METRES, SECONDS, unit_symbol


class Column(NamedTuple):
    """A column's name as written, its role if it has one, and its unit if it states one."""

    name: str
    role: str | None = None
    unit: str | None = None


_SIDES = {
    "s": "s|src|sou|source|shot|shotpoint|sp|t|tx|trn|trans|transmitter|sender|emitter|1",
    "r": "r|rx|rec|rcv|rcvr|recv|receiver|g|geo|geoph|geophone|group|station|sta|2",
}
_AXES = {
    "x": "x|east|easting",
    "y": "y|north|northing",
    "z": "z|depth",
    "elev": "el|elev|elevation|height|alt|altitude|zelev|zelevation",
}
_PLACE = "(pos|position|coord|coordinate|loc|location)?"
_TIME = (
    "(data|obs|observed|measured|pick|picked|p)?"
    "(t|tt|times?|ttime|traveltimes?|picks?|fb|tof|(first)?(break|arrival)s?(time|pick)?)"
    "(obs|observed|pick|picked)?"
)
_SPREAD = (
    "(err|errors?|sigma|σ|sd|std|stdev|stddev|(std|standard)(deviation|error)|unc|uncertainty)"
)
_NUMBER = "(no|nr|num|number|id|index)"
_VELOCITY = "(v|vp|vs|vel|velocity|speed)"
_ROLES = {
    **{
        side + axis: f"({sides}){_PLACE}({axes}){_PLACE}|({axes}){_PLACE}({sides}){_PLACE}"
        for side, sides in _SIDES.items()
        for axis, axes in _AXES.items()
    },
    "t": _TIME,
    "err": f"({_TIME}|data)?{_SPREAD}{{1,2}}({_TIME}|data)?",
    "valid": "(is)?valid|use|used|active",
    "tmin": f"{_TIME}(min|early|earliest|low|lower)|(min|earliest|lower){_TIME}|earliest",
    "tmax": f"{_TIME}(max|late|latest|high|upper)|(max|latest|upper){_TIME}|latest",
    # The numbers of stations, in the unified format's positions or in station files.
    "s": f"(s|src|source|shot|shotpoint|sp|tx|transmitter)(station)?{_NUMBER}?",
    "g": f"(g|r|rec|rcv|receiver|geo|geophone|station)(station)?{_NUMBER}?",
}
# The roles in a table of points. Whether z is up or down is for its reader to say.
_POINT_ROLES = {
    "x": f"({_AXES['x']}|distance|chainage){_PLACE}",
    "y": f"({_AXES['y']}){_PLACE}",
    "z": f"z{_PLACE}",
    "depth": "z?depth",
    "elev": f"(ground|surface)?({_AXES['elev']}|h|topo|topography)",
    "name": "(station|sta|stn|sensor|point|shot|source|receiver|geophone|s|g|sp|well|borehole|log|"
    f"region|interface|layer)({_NUMBER}|name)?|{_NUMBER}|n|name|label",
    "velocity": _VELOCITY,
    "std": f"{_VELOCITY}?{_SPREAD}{{1,2}}{_VELOCITY}?",
}
_BRACKETED = re.compile(r"(.+?)[\[({<]([^\[({<]*)[\])}>]")
_SEPARATED = re.compile(r"(.+?)(?:[\s_/,.-]+in)?[\s_/,.-]+([^\s_/,.-]+)")
_ATTACHED = re.compile(r"(.+?)([mnuµμ]s(?:ec)?|sec|seconds|%)", re.IGNORECASE)
_SPEED = re.compile(r"(.+?)[\s_]+([a-z]{1,2})[/_]([mnuμ]?s)")
_ABOVE_SEA = re.compile(r"(?i)a\.?s\.?l")
AXES = ("x", "y", "z", "depth", "elev")
_SKIPPED = ("", "-", "_", "skip")


@functools.lru_cache(maxsize=4096)
def describe(name: str, of_points: bool = False) -> Column:
    """Read a name such as ``Source X`` or ``t [ms]``, in a header of picks or ``of_points``."""
    name = unicodedata.normalize("NFKC", name).strip().strip("\"'").strip()
    if len(name) > 80:
        return Column(name)
    roles = _POINT_ROLES if of_points else _ROLES
    if of_points and (parts := _SPEED.fullmatch(name)) and (role := _role(parts[1], roles)):
        return Column(name, role, f"{parts[2]}/{parts[3]}")
    for form in (_BRACKETED, _SEPARATED, _ATTACHED):
        parts = form.fullmatch(name)
        if parts and (unit := unit_symbol(parts[2])) and (role := _role(parts[1], roles)):
            is_height = re.fullmatch("[sr]?[yz]", role) and _ABOVE_SEA.search(parts[2])
            return Column(name, f"{role[:-1]}elev" if is_height else role, unit)
    parts = _BRACKETED.fullmatch(name)
    # t [min] is in minutes.
    if (role := _role(name, roles)) and not (parts and role == "tmin"):
        return Column(name, role)
    if parts and (role := _role(parts[1], roles)):
        return Column(name, role, parts[2].strip() or None)
    # The caller may yet give this column a role.
    return Column(name, None, unit_symbol(parts[2]) if parts else None)


def _role(name: str, roles: dict[str, str]) -> str | None:
    letters = "".join(filter(str.isalnum, name.casefold()))
    return next((role for role, form in roles.items() if re.fullmatch(form, letters)), None)


def as_columns(columns: str | Sequence[str] | None) -> list[Column] | None:
    """The ``columns`` argument, which names every column of a file in order."""
    if columns is None:
        return None
    if isinstance(columns, str):
        columns = columns.split("," if "," in columns else None)
    if not isinstance(columns, Sequence) or not all(isinstance(name, str) for name in columns):
        raise TypeError("columns must be names in the file's order, such as 'sx,sz,rx,rz,t'")
    described = [describe(name) for name in columns]
    for index, name in enumerate(columns):
        if (column := describe(name, True)).role in AXES:
            described[index] = column
    for column in described:
        if column.role is None and column.name.casefold() not in _SKIPPED:
            raise InputError(
                f"--columns has {column.name!r}, which is none of {', '.join(_ROLES)}; "
                "write _ for a column to skip"
            )
    return described


def with_units_of(header: Sequence[Column] | None, columns: list[Column]) -> list[Column]:
    """The caller's columns, keeping the units that the file's header gives them."""
    if header is None or len(header) != len(columns):
        return columns
    # A header that calls the times `Rz [m]` is wrong about their unit too.
    return [
        column._replace(unit=column.unit or named.unit) if _lends_unit(named, column) else column
        for named, column in zip(header, columns, strict=True)
    ]


def _lends_unit(named: Column, column: Column) -> bool:
    if named.role == column.role:
        return True
    return named.unit in (
        (*SECONDS, "%") if column.role in ("t", "err", "tmin", "tmax") else METRES
    )
