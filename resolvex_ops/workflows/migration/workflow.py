"""The steps of a migration, in order."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_count, as_number
from ...core.errors import InputError
from ...core.grid import Grid, as_grid
from ...core.types import Array, Seed
from ...io.traces import Geometry, Traces, read_geometry
from ...operators.kirchhoff.settings import as_aperture
from ...solvers.checkpoint import OtherSolve
from .checkpoints import refusal, saved_niter
from .communicator import Communicator
from .gathers import moveout, offset_classes
from .imaging import SMOOTHING, Imaging, fields_of
from .inversion import MOST_STEPS
from .layout import layout_of
from .medium import medium_of
from .plan import Plan
from .preparation import Prepared, as_mute, prepared, samples_of
from .record import Run, example_gather
from .result import Migration
from .volume import volume_of, volume_on
from .wavelets import WaveletLike, as_wavelet, fitted


def migration(
    traces: Traces | str | os.PathLike[str],
    velocity: ArrayLike,
    velocity_grid: Grid | None = None,
    *,
    cell: ArrayLike | None = None,
    depth: float | None = None,
    grid: Grid | None = None,
    niter: int | None = None,
    smoothing: float | None = None,
    gathers: int | None = None,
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

    Takes steps of LSQR on ‖W(Fm − d)‖², where F is :class:`Kirchhoff` with amplitudes and
    anti-aliasing, W is the mute, and the illumination is the preconditioner. Traces far louder than
    their neighbours are named and weighted down. Stations that follow one line give a section, and
    others a cube.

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
    grid : Grid, optional
        The image's cells, in place of ``cell`` and ``depth``, such as those of an earlier result.
    niter : int, optional
        The steps to take, with no other regularization unless ``smoothing`` is given. By default,
        a trial fit leaves out a fifth of the shots, and the image is that of the step at which
        they stop gaining. It is damped by what they leave unexplained, and W tapers wide angles.
    smoothing : float, optional
        The length of smoothing along the reflectors, as a standard deviation, or 0 for none. By
        default, a quarter of a wavelength; with ``niter``, none.
    gathers : int, optional
        Also migrate this many classes of offsets apart, and measure how flat their events are.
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
        Save the steps to this file as they are taken, and go on from it if it exists, with its
        ``niter`` if none is given. The steps after a trial fit go to this name plus ``.final``.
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
    world, saved = Communicator(comm), None if checkpoint is None else Path(checkpoint)
    steps_saved = saved_niter(saved, world) if saved else None
    niter = steps_saved if niter is None else as_count(niter, "niter", minimum=1)
    probes = as_count(probes, "probes", minimum=16)
    smoothing = None if smoothing is None else as_number(smoothing, "smoothing")
    count = 0 if gathers is None else as_count(gathers, "gathers", minimum=2)
    as_aperture(aperture)
    if grid is not None and (cell is not None or depth is not None):
        raise InputError("grid= sets the cells and the depth, so leave out cell= and depth=")

    given = traces if isinstance(traces, Traces) else read_geometry(traces, interval)
    notes = list(given.notes)
    if grid is not None and as_grid(grid).ndim == 3 and _has_map_positions(given):
        dimensions = dimensions or 3
    survey = layout_of(
        given,
        notes,
        offsets=offsets,
        interval=interval,
        zero_offset=zero_offset,
        dimensions=dimensions,
    )
    classes = offset_classes(survey.offsets, count) if count else None
    medium = medium_of(velocity, velocity_grid, survey)
    volume = volume_of(survey, medium, depth) if grid is None else volume_on(grid, survey, medium)
    if smoothing and smoothing > (size := (volume.high - volume.low).max()):
        raise InputError(
            f"smoothing is {smoothing:g}, but the image spans only {size:.4g}; give "
            "smoothing (--smoothing) in the unit of the positions"
        )
    own = world.share(survey.sources)
    plan = Plan(
        survey=survey,
        medium=medium,
        volume=volume,
        grid=grid if cell is None else volume.grid(cell),
        aperture=aperture,
        niter=niter or 2 * MOST_STEPS,  # A trial keeps its models beside its basis.
        classes=count,
        probes=probes if appraise else None,
        world=world,
        own=own,
        nearby=int(np.take(world.gathered(len(own)), world.neighbours).sum()),
    )
    plan.solver_bytes(plan.grid, np.dtype(np.float32).itemsize)
    direct = as_mute(mute, mute_velocity, plan)
    shape = as_wavelet(wavelet, survey.interval)
    data = samples_of(traces, interval, plan, notes)
    settings = {
        "velocity": medium.values if medium.grid is None else "model",
        "niter": niter,
        "smoothing": 0.0 if niter and smoothing is None else smoothing,
        "gathers": gathers,
        "offsets": None if offsets is None else np.asarray(offsets, float),
        "aperture": np.asarray(aperture, float),
        "wavelet": wavelet if np.ndim(wavelet) == 0 else "samples",
        "mute_velocity": mute_velocity,
        "interval": survey.interval,
        "zero_offset": bool(zero_offset),
        "probes": plan.probes,
    }
    inputs = () if isinstance(traces, Traces) else (Path(traces).resolve(),)

    def imaged(weighted: Prepared) -> Migration:
        weighted = weighted._replace(notes=notes + weighted.notes)
        return _imaged(plan, weighted, shape, classes, settings, inputs, saved, rng, show)

    try:
        return imaged(prepared(data, direct, plan))
    except OtherSolve as error:
        if steps_saved:
            # A checkpoint keeps its own weights, and older ones give loud traces their full weight.
            notes.append(
                "As in the checkpoint, loud traces keep their weight; start anew to lower it."
            )
            with suppress(OtherSolve):
                return imaged(prepared(data, direct, plan, robust=False))
        raise refusal(error) from None


def _has_map_positions(given: Traces | Geometry) -> bool:
    return any(ends is not None and ends.shape[1] == 3 for ends in (given.sources, given.receivers))


def _imaged(
    plan: Plan,
    weighted: Prepared,
    wavelet: str | Array,
    classes: Array | None,
    settings: dict[str, Any],
    inputs: tuple[Path, ...],
    checkpoint: Path | None,
    rng: Seed,
    show: bool,
) -> Migration:
    """Settle what follows from the band, invert, and gather the record."""
    (recording, spectrum, delay, notes), survey, volume = weighted, plan.survey, plan.volume
    grid = plan.grid or volume.grid(volume.automatic_cell(spectrum.band[1]))
    volume.warn_if_coarse(grid, spectrum.band[1])
    taps = fitted(spectrum, wavelet, survey.interval) if isinstance(wavelet, str) else wavelet
    wavelength = float(np.median(plan.medium.on(grid))) * spectrum.period
    niter, smoothing = settings["niter"], settings["smoothing"]
    smoothing = float(f"{SMOOTHING * wavelength:.2g}") if smoothing is None else smoothing

    imaging, show = Imaging(plan, grid, recording, taps), show and not plan.world.rank
    options = {"checkpoint_every": plan.checkpoint_interval(grid, niter), "show": show}
    if niter:
        found = imaging.fixed(niter, smoothing, wavelength, checkpoint, **options)
    else:
        found = imaging.validated(smoothing, wavelength, checkpoint, **options)
    fields = fields_of(found, plan.probes, rng, show)

    gathers = offsets = curvature = None
    if classes is not None:
        gathers = imaging.gathers(classes)
        offsets = np.bincount(classes, survey.offsets) / np.bincount(classes)
        curvature = moveout(gathers, offsets, grid, float(survey.stations[:, -1].mean()))
    predicted = found.operator.predicted(found.result.at(found.niter).x)
    example = example_gather(plan, found.recording, predicted)
    settled = {"cell": grid.spacing, "depth": grid.shape[-1] * grid.spacing[-1]}
    settled |= {"smoothing": smoothing, "mute": delay}
    return Migration(
        **fields,
        grid=grid,
        migrated=imaging.migrated,
        illumination=imaging.illumination / imaging.illumination.max(),
        gathers=gathers,
        gather_offsets=offsets,
        wavelet=taps,
        band=spectrum.band,
        operator=imaging.operator,
        used=survey.used[plan.own],
        notes=(*notes, *found.notes),
        _run=Run(plan, spectrum, example, settings | settled, found, curvature, inputs),
    )
