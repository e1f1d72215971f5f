"""From samples to weighted traces and their spectrum."""

import os
from typing import NamedTuple

import numpy as np

from ...core.checks import as_number
from ...core.errors import InputError
from ...core.types import Array
from ...io.traces import Traces, read_traces
from .loud import loud_note, loudness
from .plan import Plan
from .recording import Recording
from .wavelets import Spectrum

# By default the mute ends this many periods after the direct wave, and fades over one more.
_MUTED_PERIODS = 1.5
# A period this many times that of the typical trace is the work of a burst in a few of them.
_BURST = 2


class Mute(NamedTuple):
    """The direct wave's time on each trace, and how long it lasts, if the band is not to say."""

    times: Array
    delay: float | None

    def length(self, period: float) -> float:
        return _MUTED_PERIODS * period if self.delay is None else self.delay

    def on(self, recording: Recording, period: float) -> Recording:
        return recording.muted(self.times + self.length(period), period)


class Prepared(NamedTuple):
    """The weighted traces, their spectrum, the length of the mute, and what to tell the user."""

    recording: Recording
    spectrum: Spectrum
    delay: float | None
    notes: list[str]


def as_mute(mute: bool | float, velocity: float | None, plan: Plan) -> Mute | None:
    is_switch = isinstance(mute, bool | np.bool_)
    if is_switch and not mute:
        if velocity is not None:
            raise InputError("mute_velocity is given, but the mute is off; leave out one of them")
        return None
    if velocity is not None:
        velocity = as_number(velocity, "mute_velocity", positive=True)
    return Mute(
        plan.muted_times(velocity)[plan.own], None if is_switch else as_number(mute, "mute")
    )


def samples_of(
    traces: Traces | str | os.PathLike[str], interval: float | None, plan: Plan, notes: list[str]
) -> Array:
    """This rank's samples."""
    used, world = plan.survey.used[plan.own], plan.world
    if isinstance(traces, Traces):
        return traces.data if len(used) == len(traces) else traces.data[used]
    chosen = read_traces(traces, select=used, interval=interval)
    for rank, found in enumerate(world.gathered([n for n in chosen.notes if n not in notes])):
        notes += [f"On rank {rank}: {note}" if world.ranks > 1 else note for note in found]
    return chosen.data


def prepared(data: Array, mute: Mute | None, plan: Plan, *, robust: bool = True) -> Prepared:
    """Mute the traces, and if ``robust`` weight down the loud ones before their band is found."""
    survey, notes = plan.survey, []
    recording = Recording.of(data, survey.t, survey.recorded[plan.own], plan.world)
    plan.solver_bytes(plan.grid, data.itemsize)

    def spectrum_of(recording: Recording, fault: str, *, equalized: bool = False) -> Spectrum:
        if not (power := recording.power(equalized=equalized)).any():
            raise InputError(fault)
        return Spectrum.of(power, len(survey.t), survey.interval)

    blank = "every trace is zero or constant; check the sample format"
    typical = spectrum_of(recording, blank, equalized=True).period
    live = recording.live_counts()[0]
    if silent := len(survey.used) - live:
        notes.append(f"Traces that hold only zeros ({silent:,}) are given a weight of 0.")
    # After the mute, since the direct wave is rightly loud beside its source.
    levels = plan.of_all_traces((mute.on(recording, typical) if mute else recording).levels())
    if robust and levels.any() and (ratios := loudness(levels, survey)).max() > 1:
        notes.append(loud_note(ratios, survey))
        # A weight of 1/ratio would leave such a trace as loud as a good one.
        recording = recording.scaled(ratios[plan.own] ** -2.0)
    spectrum = spectrum_of(recording, blank)
    if mute is None:
        return Prepared(recording, spectrum, None, notes)
    is_burst = robust and not 1 / _BURST < spectrum.period / typical < _BURST
    period = typical if is_burst else spectrum.period
    recording, delay = mute.on(recording, period), mute.length(period)
    if lost := live - recording.live_counts()[0]:
        notes.append(f"The mute covers {lost:,} of the traces from end to end.")
    fault = (
        f"a mute until {delay:.3g} s after the direct wave leaves no data; "
        "make mute (--mute) shorter, in seconds, or turn it off (--no-mute)"
    )
    return Prepared(recording, spectrum_of(recording, fault), delay, notes)
