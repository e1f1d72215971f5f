"""The diagonal of a matrix from random signs on the cells of one colour at a time.

A cell's estimate errs by the responses to the far cells of its colour. Each block of probes covers
every cell twice, with independent signs, and the difference shows that error. The two passes have
different lattices, or a single strong link would cancel from that difference half of the time.
Later blocks keep the signs but flip them in Hadamard's patterns, so that 2ᵏ blocks act as one
lattice of 2ᵏ times as many colours. There is an estimate after each block, and no work is lost.

References
----------
Stathopoulos, Laeuchli and Orginos (2013), Hierarchical probing for estimating the trace of the
matrix inverse on toroidal lattices.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.parts import Part
from ...core.types import Array
from ...linalg.dense import dots
from .colouring import FEWEST, colourings
from .estimates import REPLICAS, Estimate, quotient
from .smoothing import smoothed

WIDTH = 2 * FEWEST
_MOST_COLOURS = 512  # More gain little over fresh signs, and the search for them is slow.
_POOLED_CELLS = 100  # whose differences give an error to a tenth


@dataclass(frozen=True)
class Responses:
    """Sums over blocks: each cell's response to its ``own`` colour, and its squares of the rest."""

    own: Array
    leakage: Array
    count: int

    def __add__(self, other: "Responses") -> "Responses":
        return Responses(*(ours + getattr(other, name) for name, ours in vars(self).items()))


class Lattice:
    """Probes whose entries have the given ``sizes``. For a complex model they have any phase."""

    def __init__(
        self, parts: list[Part], sizes: Array, dtype: np.dtype, probes: int, seed: int
    ) -> None:
        self._parts, self._sizes, self._dtype, self._seed = parts, sizes, dtype, seed
        count = min(2 ** math.ceil(math.log2(max(probes / 2, FEWEST))), _MOST_COLOURS)
        # Parts that share a grid see one another most in the same cell, so their colours differ.
        colours = [(colourings(part.dims, count) + 3 * k) % count for k, part in enumerate(parts)]
        self._pattern, colour = np.divmod(np.concatenate(colours), FEWEST)
        self._places: Array = np.arange(len(sizes))[:, None] * WIDTH + colour + [0, FEWEST]
        self._period = count // FEWEST

    def block(self, index: int) -> Array:
        """The probes of one block."""
        rng, shape = np.random.default_rng([self._seed, index // self._period]), self._places.shape
        is_complex = self._dtype.kind == "c"
        signs = np.exp(2j * np.pi * rng.random(shape)) if is_complex else rng.choice([-1, 1], shape)
        flips = 1 - 2.0 * (np.bitwise_count(self._pattern & index % self._period) % 2)
        block = np.zeros((len(self._sizes), WIDTH), self._dtype)
        block.reshape(-1)[self._places] = signs * flips * self._sizes[:, None]
        return block

    def read(self, probes: Array, images: Array) -> Responses:
        """What the ``images`` of a block say."""
        images = np.array(images, self._dtype, order="C")
        own = (images.take(self._places) * probes.take(self._places).conj()).real
        images.reshape(-1)[self._places] = 0
        squares = self._sizes**2
        return Responses(
            quotient(own, squares[:, None]), quotient(dots(images, images), squares), 1
        )

    def estimate(self, responses: Responses) -> Estimate:
        """The error is pooled over neighbours, as a ratio to each cell's response to the rest."""
        one, other = responses.own.T / responses.count
        difference = (one - other) / 2
        scale = responses.leakage / responses.count / WIDTH + difference**2
        variance = scale * self._ratio(
            quotient(difference**2, scale), 1.0 * (scale > 0), _POOLED_CELLS
        )
        # Where a few strong links make all the error, it is far from normal. 1 in 200 normal
        # differences is over 2.8 deviations.
        variance *= max(1, np.quantile(quotient(difference**2, variance), 0.995) / 3.2**2)
        # A link that both passes share may hide from the difference. It is like those that show.
        value, size = (one + other) / 2, abs(difference)
        shown = np.minimum(
            np.quantile(size, 0.97), np.quantile(quotient(size, abs(value)), 0.97) * abs(value)
        )
        variance = np.maximum(variance, np.maximum(size / 2, shown / 4) ** 2)
        # A small map shows little of the tails, and they are longest with the fewest colours.
        variance *= 1 + _POOLED_CELLS / len(value) * (2 if responses.count == 1 else 1)
        signs = np.random.default_rng(self._seed).choice([-1.0, 1.0], (len(one), REPLICAS))
        return Estimate(value, variance, difference[:, None] * signs)

    def mixed(self, whole: Responses, rest: Responses, known: Array) -> Responses:
        """The least noisy mix of two readings: of a matrix, and of it less a ``known`` diagonal.

        Taking a part out removes noise where it is typical of the matrix, and adds it elsewhere.
        """
        change = rest.own + whole.count * known[:, None] - whole.own
        noise, added = np.diff(whole.own)[:, 0], np.diff(change)[:, 0]
        scale = whole.leakage + rest.leakage
        sums = quotient(-noise * added, scale), quotient(added**2, scale)
        share = np.clip(self._ratio(*sums, 4 * _POOLED_CELLS), 0, 1)
        leakage = whole.leakage + share * (rest.leakage - whole.leakage)
        return Responses(whole.own + share[:, None] * change, leakage, whole.count)

    def _ratio(self, above: Array, below: Array, cells: int) -> Array:
        """Of the sums over about so many cells around each."""
        sums = np.column_stack([above, below])
        for part in self._parts:
            shape = tuple(length for length in part.dims if length > 1)
            smoothed(sums[part.span], shape, [cells ** (1 / len(shape)) / 4 for _ in shape])
        return quotient(*sums.T)
