"""A binary heap of nodes, ordered by time, that knows where each node is.

An entry is a positive time's bits, whose last few are replaced by the node's number, so that one
integer comparison orders two entries. ``mask`` selects those last bits. The root is at 1.
"""

import numpy as np

from ...core.inlining import inlined
from ...core.types import Array

_LAST = np.iinfo(np.int64).max


@inlined
def entry_for(time: float, node: int, mask: int) -> np.int64:
    return (np.float64(time).view(np.int64) & ~mask) | node


@inlined
def rise(heap: Array, place: Array, mask: int, at: int, entry: int) -> None:
    """Put ``entry`` in the slot ``at``, or as far above as it belongs."""
    while at > 1:
        parent = heap[np.uint64(at >> 1)]
        if parent <= entry:
            break
        heap[np.uint64(at)], place[np.uint64(parent & mask)] = parent, at
        at >>= 1
    heap[np.uint64(at)], place[np.uint64(entry & mask)] = entry, at


@inlined
def pop(heap: Array, place: Array, mask: int, size: int) -> int:
    """Remove the earliest of ``size`` nodes."""
    first, last = heap[1], heap[size]
    heap[size] = _LAST
    # The gap sinks all the way, with no branch to mispredict. The last entry seldom rises far.
    at = 1
    while 2 * at < size:
        left, right = heap[np.uint64(2 * at)], heap[np.uint64(2 * at + 1)]
        child = min(left, right)
        heap[np.uint64(at)], place[np.uint64(child & mask)] = child, at
        at = 2 * at + (right < left)
    rise(heap, place, mask, at, last)
    return first & mask
