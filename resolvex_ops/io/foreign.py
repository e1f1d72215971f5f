"""Binary files that users bring and that no reader takes, each with the way to convert it."""

from ..core.errors import InputError

_SEG2 = (
    "a SEG-2 record, which holds traces; pick its first arrivals (Refrapy and formikoj save the "
    "unified format), or convert it to SEG-Y (ObsPy reads the one and writes the other)"
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive, or a spreadsheet other than .xlsx; unpack it, or save the sheet "
    "as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted spreadsheet; save the sheet as CSV or .xlsx",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    # The block's mark 3a55 and revision 1, in either byte order (Pullan 1990, Geophysics 55).
    b"\x55\x3a\x01\x00": _SEG2,
    b"\x3a\x55\x00\x01": _SEG2,
}


def refuse_foreign(start: bytes, name: str) -> None:
    """Refuse a file that starts with these bytes, if they show what it is."""
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(f"{name} is {kind}")
