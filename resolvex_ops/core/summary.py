"""One description of an object, for terminals and notebooks alike."""

import html
import sys
import textwrap
import unicodedata
from typing import TextIO

_SPELLED = {"χ": "chi", "σ": "sigma", "κ": "kappa", "‖": "||", "⟨": "<", "⟩": ">", "−": "-"}
_SPELLED |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "±": "+-", "×": "x", "·": "*", "–": "-"}


def printable(text: str) -> str:
    """Text from a file, with nothing in it that could steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def for_console(text: str, stream: TextIO | None = None) -> str:
    """Text that ``stream``, by default standard output, can encode. Symbols are spelled out."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"

    def shown(letter: str) -> str:
        if letter.encode(encoding, "ignore"):
            return letter
        plain = _SPELLED.get(letter) or unicodedata.normalize("NFKC", letter)
        return plain.encode(encoding, "backslashreplace").decode(encoding)

    return "".join(map(shown, text))


class Summary:
    """Prints as a headline, labelled values and a closing remark."""

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, rows, remark = self._summary()
        width = max((len(label) for label, _ in rows), default=0)
        lines = [f"  {label:<{width}}  {value}" for label, value in rows]
        lines += [line for part in remark.split("\n") for line in textwrap.wrap(part, 88)]
        return for_console("\n".join([headline, *lines]))

    def _repr_html_(self) -> str:
        headline, rows, remark = self._summary()
        cell = '<td style="text-align:left">{}</td>'
        body = "".join(
            f"<tr>{''.join(cell.format(html.escape(text)) for text in row)}</tr>" for row in rows
        )
        closing = "".join(f"<p>{html.escape(part)}</p>" for part in remark.split("\n") if part)
        return f"<div><b>{html.escape(headline)}</b><table>{body}</table>{closing}</div>"


def headline(described: Summary) -> str:
    """The first line of a description."""
    return repr(described).partition("\n")[0]
