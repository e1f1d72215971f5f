"""The solvers by name, so that a saved result finds its recurrence again."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .method import Step, Sweep


class Recurrence(NamedTuple):
    """A method's steps and, if it is linear in the data, its sweep. Both take its settings."""

    steps: Callable[..., Iterator[Step]]
    sweep: Callable[..., Sweep] | None = None


REGISTRY: dict[str, Recurrence] = {}
"""Each file in ``methods`` enters its own, and importing that package imports them all."""
