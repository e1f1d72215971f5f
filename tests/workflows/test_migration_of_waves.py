"""The default image and the gathers, on data from the wave equation."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import wave_surveys


@functools.cache
def survey(name):
    return getattr(wave_surveys, name)(shots=10)


@pytest.mark.parametrize(("name", "gain"), [("layers", 0.03), ("salt", 0.03), ("thrust", 0)])
def test_the_default_image_beats_plain_migration(name, gain):
    case = survey(name)
    result = case.migration()
    assert case.likeness(result.image) > case.plain_likeness(result) + gain
    assert len(set(result.steps)) == len(result.images) == 4
    assert not any("louder" in note for note in result.notes)


def test_on_marmousi_it_also_beats_twenty_steps(field_data):
    case = wave_surveys.marmousi(field_data, slice(150, 270), shots=8)
    result = case.migration()
    assert result.niter < 10
    assert case.likeness(result.image) > case.plain_likeness(result)
    assert case.likeness(result.image) > case.likeness(case.migration(niter=20).image) + 0.05


@pytest.mark.parametrize("factor", [0.95, 1, 1.05])
def test_gathers_are_flat_only_in_the_right_velocity(factor):
    result = survey("layers").migration(factor, gathers=4, niter=1)
    depths = result.grid.centers[1]
    window = np.abs(depths - 805 * factor) < 90
    picks = depths[window][result.gathers[:, 62:78, window].sum(axis=1).argmax(axis=1)]
    # Under a uniform cover, z² = ρ²·z₀² + (ρ² − 1)·(offset/2)².
    expected = np.sqrt((805 * factor) ** 2 + (factor**2 - 1) * (result.gather_offsets / 2) ** 2)
    np.testing.assert_allclose(picks, expected, atol=12.5)
    assert (result.flatness > 0.8) == (factor == 1)
    assert result._run.moveout.ratio == pytest.approx(factor, abs=0.016)
    verdict = {0.95: "too low", 1: "no change", 1.05: "too high"}[factor]
    assert verdict in str(result)
    if factor > 1:
        assert verdict in result.plot().subfigs[-1].axes[0].get_title("left")
        plt.close("all")
