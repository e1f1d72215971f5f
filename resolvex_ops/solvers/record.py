"""What a solve leaves behind. A result is a view of this record after some number of steps."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array
from .basis import Basis
from .dual import Dual
from .iterate import Sums
from .method import Method
from .problem import Problem


class Entry(NamedTuple):
    """The scalars of one step. The start is step 0."""

    misfit: float
    penalty: float
    gradient_norm: float
    operator_calls: int
    length: float = 0.0
    column: tuple[float, ...] = ()
    data_vectors: int = 0


class Snapshot(NamedTuple):
    """The vectors of one step."""

    step: int
    x: Array
    sums: Sums | None = None

    @classmethod
    def restored(cls, saved: list[Any]) -> "Snapshot":
        step, x, sums = saved
        return cls(step, x, sums and Sums(*sums))


@dataclass
class Record:
    """Filled by the driver, and read by the result."""

    problem: Problem
    method: Method
    basis: Basis
    gradient_scale: float
    keeps_iterates: bool
    entries: list[Entry] = field(default_factory=list)
    overlaps: list[float] = field(default_factory=list)  # estimated loss of orthogonality
    snapshots: dict[int, Snapshot] = field(default_factory=dict)
    strength: float = 1.0  # that a hybrid method chose, and that the problem already has
    dual: Dual | None = None  # of the last step, with a prior covariance

    def factor(self, steps: int) -> Array:
        """The small matrix B in A·Z = U·B, for the stored vectors Z and U."""
        entries = self.entries[1 : steps + 1]
        dtype = complex if any(np.iscomplexobj(entry.column) for entry in entries) else float
        factor = np.zeros((entries[-1].data_vectors if entries else 0, steps), dtype)
        for k, entry in enumerate(entries):
            factor[entry.data_vectors - len(entry.column) : entry.data_vectors, k] = entry.column
        return factor

    def state(self, steps: int) -> dict[str, Any]:
        """The first ``steps`` steps, in a form that can be saved."""
        return {
            "entries": self.entries[: steps + 1],
            "overlaps": self.overlaps[: steps + 1],
            "snapshots": [each for each in self.snapshots.values() if each.step <= steps],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.entries, self.overlaps = [Entry(*each) for each in state["entries"]], state["overlaps"]
        self.snapshots = {each[0]: Snapshot.restored(each) for each in state["snapshots"]}

    def was_restarted(self, steps: int) -> bool:
        """Whether the preconditioner had been dropped by then."""
        switch = self.method.preconditioner_steps
        return switch is not None and switch < steps
