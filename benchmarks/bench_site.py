"""Delays, anisotropy, logs and boundaries, against the generated sites of ``known_sites.py``.

The model is the smooth one. Scores are over all surveys of an option.
"""

import known_grounds as known
import known_sites as sites
import numpy as np
from harness import Row

import resolvex_ops as rx

WELLS = known.beds, known.bodies, known.random_field, known.lenses, known.intrusion, known.fold
LINES = known.bedrock, known.weathering, known.compaction, known.terraces
SEED = 20


def drawn(grounds):
    for seed, ground in enumerate(grounds, SEED):
        rng = np.random.default_rng(seed)
        yield ground(rng), rng, ground in LINES


def errors_of(tomogram, survey):
    return np.abs(np.log(tomogram.velocity) - known.truth_on(survey, tomogram.grid))


def coverage(tomogram, survey):
    """The shares of free cells within two standard deviations: with rays, and without."""
    within = errors_of(tomogram, survey) <= 2 * tomogram.std / tomogram.velocity
    is_free, crossed = tomogram.std > 0, tomogram.coverage > 0
    return within[is_free & crossed].mean(), within[is_free & ~crossed].mean()


def shifts():
    for survey, rng, is_line in drawn(WELLS + LINES):
        shift = 6.0 if is_line else 1.5
        found = rx.tomography(sites.recorded(survey, rng, delays=shift).picks, delays="shift")
        yield abs(found.delays[0] - shift) / found.delays_std[0], *coverage(found, survey)


def shot_delays():
    for survey, rng, is_line in drawn(WELLS + LINES):
        spread = 1.0 if is_line else 0.3
        delays = 3 * spread + sites.by_station(survey.picks.sources, spread, rng)
        found = rx.tomography(sites.recorded(survey, rng, delays=delays).picks, delays="sources")
        yield (
            np.mean(np.abs(found.delays - delays) < 2 * found.delays_std),
            *coverage(found, survey),
        )


def anisotropies():
    """The error in points, and that of the velocity over the same ground's without anisotropy."""
    for survey, rng, _ in drawn((*WELLS, sites.gradient)):
        found = rx.tomography(sites.recorded(survey, rng, anisotropy=0.08).picks, anisotropy=True)
        plain, crossed = rx.tomography(sites.recorded(survey, rng).picks), found.coverage > 0
        ours, least = (np.percentile(errors_of(a, survey)[crossed], 95) for a in (found, plain))
        error = abs(found.anisotropy[crossed].mean() - 0.08)
        yield 100 * error, 100 * (ours - least), *coverage(found, survey)


def logs():
    """The misfit of each logged cell's mean reading in its error, and how the bars narrow there."""
    for survey, rng, is_line in drawn(WELLS[-3:] + LINES):
        picks = sites.recorded(survey, rng).picks
        plain = rx.tomography(picks)
        (across, down), edges = plain.grid.centers, plain.grid.edges[1]
        column, count = len(across) // 2, np.count_nonzero(down < (24 if is_line else 80))
        depths = (np.arange(4 * count) + 0.5) * plain.grid.spacing[1] / 4 + edges[0]
        log = sites.log_of(survey, across[column], depths, rng)
        found, cells = rx.tomography(picks, logs=log), (column, slice(count))
        readings = np.log(log[:, 2]).reshape(count, 4)
        errors = np.maximum(readings.std(axis=1), 0.03) / 2
        misfits = (np.log(found.velocity[cells]) - readings.mean(axis=1)) / errors
        narrowing = np.median(found.std[cells] / plain.std[cells])
        is_blamed = any("contradict" in note for note in found.notes)
        yield np.sqrt(np.mean(misfits**2)), narrowing, is_blamed, *coverage(found, survey)


def waters():
    for seed in range(SEED, SEED + 4):
        survey, outline = sites.lake(np.random.default_rng(seed))
        found = rx.tomography(survey.picks, regions=[(outline, 1.48)])
        under = (found.std > 0) & (found.coverage > 0)
        yield 100 * errors_of(found, survey)[under].mean(), *coverage(found, survey)


def interfaces():
    """The error with the top of the rock given, over that without."""
    x = np.linspace(0, known.LENGTH, 60)
    for seed in range(SEED, SEED + 3):
        top = known.undulation(np.random.default_rng(seed), 8, 2.5)
        survey = sites.recorded(known.bedrock(rng := np.random.default_rng(seed)), rng)
        lines = [np.column_stack([x, top(x)])]
        found, plain = (rx.tomography(survey.picks, interfaces=each) for each in (lines, None))
        ours, theirs = (errors_of(each, survey)[plain.coverage > 0] for each in (found, plain))
        yield ours.mean() / theirs.mean(), *coverage(found, survey)


LOG_SCORES = (
    ("RMS misfit of the log in its errors, worst", np.max, 0, 1.2),
    ("std at the log over that without it, mean", np.mean, 0, 1),
    ("true logs called contradicted", np.sum, 0, 0),
)
# For each column of an option's results: its name, its summary, and the limits on that.
OPTIONS = {
    "Shift": (shifts, ("error in standard deviations, worst", np.max, 0, 2)),
    "Shot delays": (shot_delays, ("share within two standard deviations", np.mean, 0.9, 1)),
    "8% anisotropy": (
        anisotropies,
        ("error in points, worst", np.max, 0, 1.5),
        ("rise of the velocity's 95th percentile error in %, worst", np.max, -np.inf, 1),
    ),
    "Log": (logs, *LOG_SCORES),
    "Fixed water": (waters, ("mean error under it in %, worst", np.max, 0, 4)),
    "Interface": (interfaces, ("error over that without it, worst", np.max, 0, 1)),
}


def scored(option):
    surveys, *columns = OPTIONS[option]
    table = np.array([*surveys()], float)
    print(option, np.round(table, 2), sep="\n")
    *own, crossed, unseen = table.T
    for (name, summary, low, high), values in (
        *zip(columns, own, strict=True),
        (("coverage with rays", np.mean, 0.88, 1), crossed),
        (("coverage with rays, worst", np.min, 0.7, 1), crossed),
        (("coverage without rays", np.mean, 0.9, 1), unseen),
        (("coverage without rays, worst", np.min, 0.8, 1), unseen),
    ):
        value, limit = summary(values), f"at least {low:g}" if low > 0 else f"at most {high:g}"
        note = f"Must: {limit}" + ("" if low <= value <= high else ", **short**")
        yield Row(f"{option}: {name}", "", value, None, unit="", note=note)


def rows(threads):
    if threads == 1:
        for option in OPTIONS:
            yield from scored(option)
