"""The one error and the one warning that the library raises, and notes that warn."""

import inspect
import warnings


class InputError(ValueError):
    """A refusal. The message names the argument or file at fault, and the remedy."""


class ResolvexWarning(UserWarning):
    """The answer stands, but may not mean what it seems to."""


class Caution(str):
    """A note that casts doubt on a result, among those that only say what was done."""

    __slots__ = ()


def warn(message: str) -> None:
    """Warn at the first line outside the library, which is the one a user can change."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("resolvex_ops", "functools")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ResolvexWarning, stacklevel=level)
