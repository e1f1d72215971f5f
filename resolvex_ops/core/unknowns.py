"""Parameters of a prior that are left for the data to decide."""

from typing import Any, NamedTuple


class Guess(NamedTuple):
    """Stands where ``None`` may, with a normal prior on the logarithm of the parameter.

    For an angle, the prior is on the angle itself, and both numbers are in degrees.
    """

    value: float
    spread: float = 1.0


def is_unknown(value: Any) -> bool:
    return value is None or isinstance(value, Guess)
