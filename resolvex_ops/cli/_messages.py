"""How a command ends, and what it says."""

import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..core.summary import for_console, printable

REFUSED, INTERRUPTED, PIPE_CLOSED = 2, 130, 141

_FLAGS: ContextVar[Collection[str]] = ContextVar("flags", default=())
# The library may name a keyword with its flag, as in "zero_offset=True (--zero-offset)".
_WITH_FLAG = re.compile(r"\b([a-z][a-z_]*)(=\S*)?\s\((--[^()]*)\)")
# Text in quotes is the user's, and so is a word that is part of a path.
_KEYWORD = re.compile(
    r"""(?<!\w)'[^'\n]*'|(?<![\w./\\-])(?P<name>[a-z][a-z_]*)"""
    r"""(?:=(?P<value>"[^"]*"|'[^']*'|\([^()]*\)|[\w.+-]*\w|)|(?![\w/\\:-]|\.\w))"""
)


@contextmanager
def speaking_of(flags: Collection[str]) -> Iterator[None]:
    """Within this block, messages name these flags in place of the library's keywords."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory; use larger cells or fewer data. {error}"
    return str(error)


def say(text: str) -> None:
    """Print a command's result."""
    for line in _with_flags(text).split("\n"):
        print(for_console(printable(line)))


def tell(kind: str, message: str) -> None:
    """Print an error or a warning, as one line."""
    one_line = "".join(letter if letter.isprintable() else " " for letter in message)
    print(f"{kind}: {for_console(_with_flags(one_line.strip()), sys.stderr)}", file=sys.stderr)


def _with_flags(text: str) -> str:
    return _KEYWORD.sub(_as_flag, _WITH_FLAG.sub(_flag_alone, text))


def _flag_alone(match: re.Match[str]) -> str:
    name, value, flags = match.groups()
    is_keyword = value or "_" in name or flags.split()[0] == f"--{name}"
    return flags if is_keyword else match[0]


def _as_flag(match: re.Match[str]) -> str:
    name, value = match["name"] or "", match["value"]
    flag = "--" + name.replace("_", "-")
    # A bare word, such as "depth", is plain English.
    if flag not in _FLAGS.get() or (value is None and "_" not in name):
        return match[0]
    if value in ("False", "None"):
        negated = f"--no-{flag[2:]}"
        return negated if negated in _FLAGS.get() else f"no {flag}"
    if not value or value == "True":
        return flag
    return f"{flag} " + value.strip("\"'()").replace(", ", ",")
