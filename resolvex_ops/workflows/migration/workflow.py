"""The steps of a migration, in order."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_count, as_number
from ...core.errors import InputError, warn
from ...core.grid import Grid
from ...core.types import Array, Seed
from ...io.traces import Traces, read_geometry, read_traces
from ...operators.kirchhoff.settings import as_aperture
from . import inversion
from .communicator import Communicator
from .layout import layout_of
from .medium import medium_of
from .plan import Plan
from .record import Run, example_gather
from .recording import Recording
from .result import Migration
from .volume import volume_of
from .wavelets import Spectrum, WaveletLike, as_wavelet, fitted

# By default the mute ends this many periods after the direct wave, and fades over one more.
_MUTED_PERIODS = 1.5
_POOR_FIT = 0.95


@dataclass(frozen=True)
class _Mute:
    """The direct wave's time on each trace, and how long it lasts, if the band is not to say."""

    times: Array
    delay: float | None


def migration(
    traces: Traces | str | os.PathLike[str],
    velocity: ArrayLike,
    velocity_grid: Grid | None = None,
    *,
    cell: ArrayLike | None = None,
    depth: float | None = None,
    niter: int = 20,
    offsets: ArrayLike | None = None,
    aperture: ArrayLike = 80.0,
    wavelet: WaveletLike = "zero-phase",
    mute: bool | float = True,
    mute_velocity: float | None = None,
    interval: float | None = None,
    zero_offset: bool = False,
    dimensions: int | None = None,
    appraise: bool = False,
    probes: int = 64,
    rng: Seed = 0,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    show: bool = False,
) -> Migration:
    """Image seismic traces in depth by least-squares Kirchhoff migration.

    Takes ``niter`` steps of LSQR on ‖W(Fm − d)‖², where F is :class:`Kirchhoff` with amplitudes
    and anti-aliasing, W is the mute, and the illumination is the preconditioner. Stopping early is
    the only regularization. Stations that follow one line give a section, and others a cube.

    Parameters
    ----------
    traces : Traces or path
        From a SEG-Y or SU file, only the traces in the class of ``offsets`` are read.
    velocity : float or array
        In the positions' unit per second: a constant, or a model on ``velocity_grid``.
    velocity_grid : Grid, optional
        The model's cells, which must cover the stations. A line may cross a 3-D model.
    cell : float or sequence of float, optional
        The size of the image's cells, for all axes or for each. By default they are under a
        quarter of the shortest wavelength tall, and about as wide as midpoints are apart.
    depth : float, optional
        How far the image extends under its top, which is depth 0 or a higher station. By default,
        as far as the record and the velocity reach.
    niter : int
        The steps to take. Results are also kept after a quarter, half and three quarters of them.
    offsets : (float, float), optional
        Image only the traces whose horizontal offset lies in this range.
    aperture : float or (float, float)
        The greatest angle of a ray from the vertical, in degrees, as for :class:`Kirchhoff`.
    wavelet : "zero-phase", "minimum-phase", float or array
        A wavelet of that phase fitted to the data's spectrum, the peak frequency of a Ricker
        wavelet, or an odd number of samples with time zero in the middle.
    mute : bool or float
        Whether to ignore all up to the end of the direct wave. A number is its length in seconds,
        which is otherwise one and a half periods.
    mute_velocity : float, optional
        The direct wave's velocity. By default, ``velocity`` at the source and the receiver.
    interval : float, optional
        The sample interval in seconds, where the traces have none or a wrong one.
    zero_offset : bool
        Treat the traces as stacked, with source and receiver together at the midpoint.
    dimensions : 2 or 3, optional
        Insist on a section or a cube.
    appraise : bool
        Also find the true resolution and the noise of the image, with :func:`appraise`.
    probes : int
        How many probes the appraisal may take.
    rng : int or Generator, optional
        The source of the probes.
    comm : mpi4py communicator, optional
        Share the traces among its ranks, which all make this call and all get the maps. From a
        file, each reads only its own samples.
    checkpoint : path, optional
        Save the steps to this file as they are taken, and go on from it if it exists.
    show : bool
        Draw a progress bar.

    Returns
    -------
    Migration
    """
    if not isinstance(traces, Traces | str | os.PathLike):
        raise TypeError(
            "traces must be Traces(data, t, sources, receivers) or a path, "
            f"not {type(traces).__name__}"
        )
    niter, probes = as_count(niter, "niter", minimum=1), as_count(probes, "probes", minimum=16)
    as_aperture(aperture)
    given = traces if isinstance(traces, Traces) else read_geometry(traces, interval)
    notes = list(given.notes)
    survey = layout_of(
        given,
        notes,
        offsets=offsets,
        interval=interval,
        zero_offset=zero_offset,
        dimensions=dimensions,
    )
    medium = medium_of(velocity, velocity_grid, survey)
    volume = volume_of(survey, medium, depth)
    grid = None if cell is None else volume.grid(cell)
    world = Communicator(comm)
    own = world.share(survey.sources)
    nearby = int(np.take(world.gathered(len(own)), world.neighbours).sum())
    probing = probes if appraise else None
    plan = Plan(survey, medium, volume, grid, aperture, niter, probing, world, own, nearby)
    plan.solver_bytes(plan.grid, np.dtype(np.float32).itemsize)
    direct = _as_mute(mute, mute_velocity, plan)
    shape = as_wavelet(wavelet, survey.interval)

    data = _samples(traces, interval, survey.used[own], world, notes)
    recording, spectrum, delay = _prepared(data, direct, plan, notes)
    grid = plan.grid or volume.grid(volume.automatic_cell(spectrum.band[1]))
    volume.warn_if_coarse(grid, spectrum.band[1])
    taps = fitted(spectrum, shape, survey.interval) if isinstance(shape, str) else shape
    settings = {
        "velocity": medium.values if medium.grid is None else "model",
        "cell": grid.spacing,
        "depth": grid.shape[-1] * grid.spacing[-1],
        "niter": niter,
        "offsets": None if offsets is None else np.asarray(offsets, float),
        "aperture": np.asarray(aperture, float),
        "wavelet": wavelet if np.ndim(wavelet) == 0 else "samples",
        "mute": delay,
        "mute_velocity": mute_velocity,
        "interval": survey.interval,
        "zero_offset": bool(zero_offset),
        "probes": plan.probes,
    }
    saved = None if checkpoint is None else Path(checkpoint)
    maps = _imaged(plan, grid, recording, taps, saved, notes, rng, show and not world.rank)
    run = Run(plan, spectrum, maps.pop("gather"), settings)
    return Migration(
        **maps,
        grid=grid,
        wavelet=taps,
        band=spectrum.band,
        used=survey.used[own],
        notes=tuple(notes),
        _run=run,
    )


def _as_mute(mute: bool | float, velocity: float | None, plan: Plan) -> _Mute | None:
    is_switch = isinstance(mute, bool | np.bool_)
    if is_switch and not mute:
        if velocity is not None:
            raise InputError("mute_velocity is given, but the mute is off; leave out one of them")
        return None
    if velocity is not None:
        velocity = as_number(velocity, "mute_velocity", positive=True)
    return _Mute(
        plan.direct_times(velocity)[plan.own], None if is_switch else as_number(mute, "mute")
    )


def _samples(
    traces: Traces | str | os.PathLike[str],
    interval: float | None,
    used: Array,
    world: Communicator,
    notes: list[str],
) -> Array:
    if isinstance(traces, Traces):
        return traces.data if len(used) == len(traces) else traces.data[used]
    chosen = read_traces(traces, select=used, interval=interval)
    for rank, found in enumerate(world.gathered([n for n in chosen.notes if n not in notes])):
        notes += [f"On rank {rank}: {note}" if world.ranks > 1 else note for note in found]
    return chosen.data


def _prepared(
    data: Array, mute: _Mute | None, plan: Plan, notes: list[str]
) -> tuple[Recording, Spectrum, float | None]:
    """The weighted traces, their spectrum, and the length of the mute."""
    t = plan.survey.t
    recording = Recording.of(data, t, plan.survey.recorded[plan.own], plan.world)
    plan.solver_bytes(plan.grid, data.itemsize)

    def spectrum_of(recording: Recording, fault: str) -> Spectrum:
        if not (power := recording.power()).any():
            raise InputError(fault)
        return Spectrum.of(power, len(t), plan.survey.interval)

    spectrum = spectrum_of(recording, "every trace is zero or constant; check the sample format")
    live = recording.live_counts()[0]
    if silent := len(plan.survey.used) - live:
        notes.append(f"Traces that hold only zeros ({silent:,}) are given a weight of 0.")
    if mute is None:
        return recording, spectrum, None
    delay = _MUTED_PERIODS * spectrum.period if mute.delay is None else mute.delay
    recording = recording.muted(mute.times + delay, spectrum.period)
    if lost := live - recording.live_counts()[0]:
        notes.append(f"The mute covers {lost:,} of the traces from end to end.")
    fault = (
        f"a mute until {delay:.3g} s after the direct wave leaves no data; "
        "make mute (--mute) shorter, in seconds, or turn it off (--no-mute)"
    )
    return recording, spectrum_of(recording, fault), delay


def _imaged(
    plan: Plan,
    grid: Grid,
    recording: Recording,
    wavelet: Array,
    checkpoint: Path | None,
    notes: list[str],
    rng: Seed,
    show: bool,
) -> dict[str, Any]:
    """The fields of a :class:`Migration` that take the operator to find."""
    operator = plan.operator(grid, wavelet, recording.data.dtype)
    illumination = recording.illumination(operator)
    if not illumination.max() > 0:
        raise InputError(
            "no cell of the image is lit within the aperture, the record and the mute; it ends at "
            f"depth {grid.edges[-1][-1]:g}, so "
            "make depth (--depth) or aperture (--aperture) larger, or check velocity"
        )
    scale = inversion.balance(illumination)
    migrated, taken = recording.migrated(operator), []
    result = inversion.solve(
        inversion.Balanced(operator, scale, recording),
        recording,
        plan.niter,
        checkpoint,
        checkpoint_every=plan.checkpoint_interval(grid),
        callbacks=lambda _: taken.append(1),
        show=show,
    )
    if restored := result.niter - len(taken):
        notes.append(f"The run was resumed from its checkpoint after step {restored}.")
    steps = [k for k in inversion.stages(plan.niter) if k < result.niter] + [result.niter]
    stages = [result.at(k) for k in steps]
    residuals = np.sqrt(result.history.misfit / result.history.misfit[0])
    if residuals[-1] > _POOR_FIT and result.niter >= 3:
        warn(
            f"the image explains only {1 - residuals[-1] ** 2:.1%} of the traces' energy; "
            "unless they are that noisy, check velocity, depth and the mute"
        )
    images = np.array([scale * stage.x for stage in stages])
    appraisal = inversion.appraised(result, scale, recording, plan.probes, rng, show)
    return appraisal._asdict() | {
        "steps": tuple(steps),
        "images": images,
        "effective_resolution": np.array([s.effective_model_resolution.diagonal() for s in stages]),
        "migrated": migrated,
        "illumination": illumination / illumination.max(),
        "residuals": residuals,
        "operator": operator,
        "gather": example_gather(plan, recording, operator @ images[-1]),
    }
