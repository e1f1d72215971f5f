"""Tomography's error bars and kinds of model, against known ground.

Each ground of ``known_grounds.py`` is drawn twice. The scores are means over the surveys, given
apart for the grounds that had no part in any tuning. CRPS is a ratio to that of the smooth model's
linearized ``appraisal.std``, and the error of "auto" a ratio to the smooth model's.

On the field files, each fifth of the picks is left out in turn; in 3-D, only the first.
"""

from functools import partial, update_wrapper

import known_grounds as known
import left_out
import numpy as np
from harness import FIELD_DATA, Row

import resolvex_ops as rx

SEEDS = 30, 31
FIELD_FILES = {
    "koenigsee.sgt": {},
    "schilthorn_rst.data": {},
    "refrapy_field_02.sgt": {},
    "refrapy_pick_comp.vs": {},
    "AM13_data.eas": {"columns": "sx,sz,rx,rz,t,err", "time_unit": "ns"},
    "AM1234_data.eas": {"columns": "sx,sy,sz,rx,ry,rz,t,err", "time_unit": "ns"},
}
MARMOUSI = FIELD_DATA / "models" / "marmhard.dat.gz"


def available(grounds):
    for ground in grounds:
        if ground is not known.marmousi:
            yield ground
        elif MARMOUSI.exists():
            model = np.loadtxt(MARMOUSI).reshape(384, 122)
            yield update_wrapper(partial(ground, model=model), ground)


def scored(ground, seed):
    survey = ground(np.random.default_rng(seed))
    smooth, auto = (rx.tomography(survey.picks, model=kind) for kind in ("smooth", "auto"))
    truth = known.truth_on(survey, smooth.grid)
    ours, linearized = (
        known.scores(smooth, truth),
        known.scores(smooth, truth, smooth.appraisal.std),
    )
    errors = np.abs(np.log(auto.velocity) - truth)[inside := np.isfinite(auto.velocity)]
    covered = np.mean(errors <= 2 * (auto.std / auto.velocity)[inside])
    found = *ours[:2], ours.crps / linearized.crps, ours.rank, errors.mean() / ours.error, covered
    print(ground.__name__, seed, auto.model_kind, np.round(found, 2), np.round(linearized[:2], 2))
    return found


def score(work, value, must, is_met):
    note = f"Must: {must}" + ("" if is_met else ", **short**")
    return Row(work, "", value, None, unit="", note=note)


def relative_std(tomogram, cells=True):
    return np.nanmedian((tomogram.std / tomogram.velocity)[cells])


def bedrock_rows():
    errors, stds = [], []
    for seed in SEEDS:
        picks = known.bedrock(np.random.default_rng(seed)).picks
        x, depth, std = rx.tomography(picks, model="auto").depth_to(1.5)
        errors.append(depth - known.undulation(np.random.default_rng(seed), 8, 2.5)(x))
        stds.append(std)
    rms, median = np.sqrt(np.mean(np.square(errors))), np.median(stds)
    covered = np.mean(np.abs(errors) <= 2 * np.array(stds))
    yield score("Depth of bedrock, RMS error in m", rms, "at most 0.7", rms <= 0.7)
    yield score("Its coverage", covered, "0.85", covered >= 0.85)
    yield score("Its median std in m", median, "under 1", median < 1)


def noise_rows():
    for ground, error in (known.bedrock, 0.5), (known.weathering, 0.5), (known.beds, 0.1):
        surveys = (ground(np.random.default_rng(SEEDS[0]), error=k * error) for k in (1, 3))
        quiet, noisy = (relative_std(rx.tomography(each.picks)) for each in surveys)
        work = f"Growth of the median std with three times the noise, {ground.__name__}"
        yield score(work, noisy / quiet, "over 1", noisy > quiet)


def field_rows():
    folder = FIELD_DATA / "picks"
    stated, doubled = (rx.tomography(folder / "koenigsee.sgt", error=e) for e in (5e-4, 1e-3))
    ratio = relative_std(stated, stated.coverage == 0) / relative_std(stated, stated.coverage > 0)
    yield score("Koenigsee, std without rays over that with", ratio, "over 1", ratio > 1)
    ratio = relative_std(doubled) / relative_std(stated)
    yield score("Koenigsee, std at 1 ms over that at 0.5", ratio, "0.5 to 2", 0.5 < ratio < 2)
    for name, options in FIELD_FILES.items():
        picks = rx.read_picks(folder / name, **options)
        folds = range(left_out.FOLDS if picks.sources.shape[1] == 2 else 1)
        share = np.mean(np.abs(left_out.deviations(picks, folds)) <= 2)
        most = 0.99 if picks.errors is None else 1
        work = f"Coverage of picks left out, {name}"
        yield score(work, share, f"0.9 to {most}", 0.9 <= share <= most)


def rows(threads):
    if threads == 1:
        yield from suite_rows()
        yield from bedrock_rows()
        yield from noise_rows()
        yield from field_rows() if FIELD_DATA.exists() else ()


def suite_rows():
    for name, grounds in ("grounds tuned on", known.TUNED_ON), ("grounds kept out", known.KEPT_OUT):
        table = np.array([scored(each, seed) for each in available(grounds) for seed in SEEDS])
        (crossed, unseen, crps, rank, error, covered), least = table.mean(axis=0), table.min(axis=0)
        worst = table[:, 4].max()
        for work, *result in (
            ("Coverage with rays", crossed, "0.88 to 0.97", 0.88 <= crossed <= 0.97),
            ("The same, worst survey", least[0], "0.7", least[0] >= 0.7),
            ("Coverage without rays", unseen, "0.9", unseen >= 0.9),
            ("The same, worst survey", least[1], "0.8", least[1] >= 0.8),
            ("CRPS", crps, "at most 0.95", crps <= 0.95),
            ("Rank", rank, "0.35", rank >= 0.35),
            ('Error of "auto"', error, "at most 0.8", error <= 0.8),
            ("The same, worst survey", worst, "at most 1.15", worst <= 1.15),
            ('Coverage of "auto"', covered, "0.85", covered >= 0.85),
        ):
            yield score(f"{work}, {name}", *result)
