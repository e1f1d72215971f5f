"""Tomography's error bars and kinds of model, against known ground.

Each ground of ``known_grounds.py`` is drawn twice. The scores are means over the surveys, given
apart for the grounds that had no part in any tuning. CRPS is a ratio to that of the smooth model's
linearized ``appraisal.std``, and the error of "auto" a ratio to the smooth model's.
"""

from functools import partial, update_wrapper

import known_grounds as known
import numpy as np
from harness import FIELD_DATA, Row

import resolvex_ops as rx

SEEDS = 10, 11  # none was used in tuning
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


def rows(threads):
    if threads > 1:
        return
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
