"""All that is settled, and all that can be refused, before a sample is read."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ...core.errors import InputError
from ...core.grid import Grid
from ...core.memory import available_bytes, require_memory
from ...core.types import Array
from ...operators.kirchhoff import Kirchhoff
from .communicator import Communicator
from .layout import Layout
from .medium import Medium
from .volume import Volume

# Arrays like the data, and like the image beside its basis, that a run holds at its peak.
_DATA_COPIES, _IMAGE_COPIES = 9, 60
# An appraisal takes its probes through the operator in blocks.
_APPRAISAL_COPIES = 120
# A checkpoint is worth writing after this many pairs of a trace and a cell for each value in it.
_WORK_PER_SAVED_VALUE = 100


@dataclass(frozen=True)
class Plan:
    """A survey, its velocity and the region to image. ``grid`` is None until the band gives it.

    ``own`` indexes this rank's traces in the survey, and ``nearby`` counts those on its machine.
    """

    survey: Layout
    medium: Medium
    volume: Volume
    grid: Grid | None
    aperture: ArrayLike
    niter: int  # at the most
    classes: int  # of offsets, in the gathers
    probes: int | None
    world: Communicator
    own: Array
    nearby: int

    def solver_bytes(self, grid: Grid | None, itemsize: int) -> float:
        """This machine's memory for the solve, which is refused if there is not that much."""
        traces, samples = self.nearby, len(self.survey.t)
        probing = _APPRAISAL_COPIES if self.probes else 0
        data = (_DATA_COPIES + probing) * itemsize * traces * samples
        require_memory(
            data,
            f"migrating {traces:,} traces of {samples:,} samples",
            "image one class of offsets (--offsets) at a time, or use more machines (--mpi)"
            + (", or do not appraise" if probing else ""),
        )
        if grid is None:
            return data
        kept = self.niter + self.classes + _IMAGE_COPIES + probing
        images = len(self.world.neighbours) * kept
        total = data + itemsize * grid.size * images
        require_memory(
            total,
            f"taking {self.niter:,} steps on {' × '.join(map(str, grid.shape))} cells",
            "make cell (--cell) larger, or depth (--depth) or niter (--niter) smaller",
        )
        return total

    def checkpoint_interval(self, grid: Grid, niter: int | None) -> int:
        """Steps between checkpoints: as few as take much longer than writing one."""
        traces = len(self.survey.used) / self.world.ranks
        values = 4 * traces * len(self.survey.t) + self.niter * grid.size
        steps = math.ceil(_WORK_PER_SAVED_VALUE * values / (traces * grid.size))
        # A run that stops by itself takes few steps.
        return min(steps, math.ceil(niter / 4)) if niter else 1

    def of_all_traces(self, values: Array) -> Array:
        """A value for each of the survey's traces, from each rank's for its own."""
        whole = np.zeros(len(self.survey.used))
        whole[self.own] = values
        return self.world.total(whole)

    def direct_times(self, velocity: float | None = None) -> Array:
        """When the direct wave reaches each receiver, at the velocity beside the two stations."""
        sources, receivers = self.survey.sources, self.survey.receivers
        speeds = velocity or (self.medium.at(sources) + self.medium.at(receivers)) / 2
        return np.linalg.norm(receivers - sources, axis=1) / speeds

    def direct_lags(self) -> Array:
        """Those times after the earliest, so that a survey with no short offsets keeps its best."""
        times = self.direct_times()
        return times - times.min()

    def muted_times(self, velocity: float | None) -> Array:
        """The direct times for a mute, which is refused if it would plainly leave nothing."""
        times = self.direct_times(velocity)
        end = self.survey.t[-1]
        if times.min() >= end or np.median(times) > 20 * end:
            raise InputError(
                f"the direct wave typically takes {np.median(times):.4g} s, but the record ends at "
                f"{end:.4g} s, so the mute would leave no data; check the unit of "
                f"{'mute_velocity (--mute-velocity)' if velocity else 'velocity'}"
            )
        return times

    def operator(self, grid: Grid, wavelet: Array, dtype: np.dtype) -> LinearOperator:
        """The modelling operator, whose tables leave room for the solve."""
        survey = self.survey
        spare = available_bytes() - self.solver_bytes(grid, dtype.itemsize)
        # Every rank measures the free memory before any fills it.
        spare = self.world.gathered(spare)[self.world.neighbours[0]] / len(self.world.neighbours)
        if not self.own.size:
            return self.world.joined(None)
        local = Kirchhoff(
            grid,
            survey.sources[self.own],
            survey.receivers[self.own],
            survey.t,
            self.medium.values,
            velocity_grid=self.medium.grid,
            wavelet=wavelet,
            half_derivative=True,
            amplitude=True,
            aperture=self.aperture,
            antialias=self.volume.midpoint_spacing,
            table_memory=spare / 2,
            dtype=dtype,
        )
        return self.world.joined(local)
