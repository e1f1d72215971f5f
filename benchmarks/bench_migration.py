"""The default image against plain migration, on data from the wave equation.

The cost of an image is 1 less its correlation with the band-passed reflectivity. Plain migration
gets whichever of four gains suits it best. Nothing was tuned on the thrust. The aim is a
correlation 0.1 higher. The last row is the cost of oversampled traces.
"""

import sys
from pathlib import Path

import numpy as np
import scipy.signal
from harness import FIELD_DATA, Row, race

import resolvex_ops as rx

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import wave_surveys


def quality(name, survey):
    result = survey.migration()
    ours, plain = survey.likeness(result.image), survey.plain_likeness(result)
    note = (
        f"Correlation {ours:.2f} after {result.niter} steps, against {plain:.2f}; "
        f"{survey.likeness(result.migrated):.2f} with no gain, and "
        f"{survey.likeness(survey.migration(niter=20).image):.2f} with niter=20"
    )
    aim = (1 - plain) / (0.9 - plain)
    return Row(f"Image of {name}", "Plain migration", 1 - ours, 1 - plain, 1, aim, "", note)


def oversampling():
    survey = wave_surveys.layers(shots=5)
    given = survey.traces

    def job(samples):
        data = scipy.signal.resample(given.data, samples, axis=1)
        t = np.arange(samples) * given.t[1] * len(given.t) / samples
        return survey._replace(traces=rx.Traces(data, t, given.sources, given.receivers)).migration

    few, many = race(job(1000), job(8000), rounds=1)
    return Row("Traces of 8,000 samples", "Ours at 1,000, eight times", many, 8 * few, 1)


def rows(threads):
    if threads == 1:
        if FIELD_DATA.is_dir():
            yield quality("Marmousi", wave_surveys.marmousi(FIELD_DATA))
        yield quality("a salt pillow", wave_surveys.salt())
        yield quality("a thrust", wave_surveys.thrust())
    yield oversampling()
