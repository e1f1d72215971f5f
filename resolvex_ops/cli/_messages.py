"""How a command ends, and what it says on standard error."""

import sys

REFUSED, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory; use larger cells or fewer data. {error}"
    return str(error)


def tell(kind: str, message: str) -> None:
    one_line = "".join(letter if letter.isprintable() else " " for letter in message)
    print(f"{kind}: {one_line.strip()}", file=sys.stderr)
