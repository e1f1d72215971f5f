"""Pick files of other programs, which are named so that none is misread as a table."""

import re

from .text import Text

_ZERO = r"[-+]?(0+\.?0*|\.0+)"
_RAYINVR_SHOT = re.compile(rf"\s*[-+]?[\d.]+\s+[-+]?1\.0*\s+{_ZERO}\s+0\s*")
_RAYINVR_END = re.compile(rf"\s*({_ZERO}\s+){{3}}-1\s*")
_REFRAPY_SHOT = re.compile(r"\s*/\s+[-+]?[\d.]+\s*")


def refuse_other_programs(text: Text, *, has_columns: bool) -> None:
    """Refuse RAYINVR's and Refrapy's own formats. A table with named columns may start alike."""
    first, last = (text.lines[row][:200] for row in text.rows[[0, -1]])
    if _RAYINVR_SHOT.fullmatch(first) and (_RAYINVR_END.fullmatch(last) or not has_columns):
        raise text.refusal(
            "this is RAYINVR's tx.in, which mixes phases and holds no depths; write its first "
            "arrivals as a table of sx [km], sz, rx [km], rz, t [s], err, where sx is the first "
            "number of the nearest line above that ends in 0"
        )
    if any(_REFRAPY_SHOT.fullmatch(text.lines[row][:200]) for row in text.rows[:2000]):
        raise text.refusal(
            "this is Refrapy's .rp format; save the picks from Refrapy as .sgt, or write them as a "
            "table of sx, rx, t [ms], where sx is the number after the / that ends each shot"
        )
