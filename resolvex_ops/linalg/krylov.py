"""What a Krylov process works with."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from ..core.types import Array


class Axis(NamedTuple):
    """A normalized gradient ``v``, with ``z = S·v`` and ⟨v, z⟩ = 1, and its size before that."""

    v: Array
    z: Array
    size: float  # in the preconditioner's inner product
    norm: float


class Products(Protocol):
    """An operator A on flat vectors, and the norm of its images."""

    def forward(self, x: Array) -> Array: ...
    def adjoint(self, y: Array) -> Array: ...
    def norm(self, y: Array) -> float: ...


Extend: TypeAlias = Callable[[Array, bool], Axis]
"""Makes a vector the next axis. The flag lets it overwrite the vector."""
