import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.ndimage
from reflection_surveys import T, flat_reflector, line, marmousi, pulse, salt, spread

import resolvex_ops as rx

QUICK = {"cell": 10, "depth": 450, "niter": 4}


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def peak_depth(result, *place):
    *across, depths = result.grid.centers
    column = tuple(np.abs(axis - at).argmin() for axis, at in zip(across, place, strict=True))
    return depths[result.image[column].argmax()]


def with_data(traces, data):
    return rx.Traces(data, traces.t, traces.sources, traces.receivers, length_unit="m")


@pytest.fixture(scope="module")
def flat():
    return flat_reflector(*line())


@pytest.fixture(scope="module")
def plain(flat):
    return rx.migration(flat, 2000, **QUICK)


@pytest.fixture(scope="module", params=["salt", "marmousi"])
def known(request):
    case = salt() if request.param == "salt" else marmousi(request.getfixturevalue("field_data"))
    return case, rx.migration(case.traces, case.velocity, case.grid, grid=case.grid, niter=20)


def test_twenty_steps_beat_plain_migration(known):
    case, result = known
    assert result.grid == case.grid
    lit = result.illumination
    rivals = [result.migrated / (lit + floor) for floor in (0.01, 0.1, 1, 100)]
    best = max(correlation(rival, case.truth()) for rival in rivals)
    assert correlation(result.image, case.truth()) > best + 0.08


def test_effective_resolution_spreads_from_strong_reflectors_and_shuns_the_dark(known):
    case, result = known
    maps = result.effective_resolution
    assert result.steps == (5, 10, 15, 20)
    np.testing.assert_allclose(maps.sum(axis=(1, 2)), result.steps, rtol=1e-3)
    assert (np.diff(maps, axis=0) >= 0).all()

    strength = np.abs(case.truth()) * np.sqrt(result.illumination)
    distance = scipy.ndimage.distance_transform_edt(strength < np.quantile(strength, 0.98))
    near, far = distance <= 2, distance > 10
    contrast = [each[near].mean() / each[far].mean() for each in maps]
    assert contrast[0] > 2
    assert contrast[-1] < 0.85 * contrast[0]
    explored = [np.count_nonzero(each[far] > maps[0][near].mean()) for each in maps]
    assert (np.diff(explored) > 0).all()

    dark, bright = result.illumination < 0.05, result.illumination > 0.25
    assert dark.mean() > 0.05
    assert maps[-1][dark].mean() < 0.1 * maps[-1][bright].mean()


def test_the_maps_agree_with_dense_algebra():
    sources, receivers = spread([(0, 0), (90, 0), (200, 0)], [(x, 0) for x in range(0, 201, 40)])
    traces = flat_reflector(sources, receivers, 110, t=T[:60])
    traces = with_data(traces, traces.data.astype(float))
    result = rx.migration(traces, 2000, cell=(30, 10), depth=160, niter=3, mute=False)
    F, d = result.operator.todense(), traces.data.ravel()
    diagonal = (F**2).sum(axis=0)
    np.testing.assert_allclose(result.migrated.ravel(), F.T @ d, atol=1e-12)
    np.testing.assert_allclose(result.illumination.ravel(), diagonal / diagonal.max(), atol=1e-10)
    residual = np.linalg.norm(F @ result.image.ravel() - d) / np.linalg.norm(d)
    assert result.relative_residual == pytest.approx(residual)

    # The first image is the preconditioner times the plain migration, which gives it away.
    first, gradient = result.images[0].ravel(), F.T @ d
    S = np.sqrt(np.divide(first, gradient, out=np.zeros_like(first), where=gradient != 0))
    S[gradient == 0] = np.median(S)
    A = F * S
    vectors = [A.T @ d]
    for _ in range(2):
        vectors.append(A.T @ (A @ vectors[-1]))
    V = np.linalg.qr(np.transpose(vectors))[0]
    expected = S * (V @ np.linalg.lstsq(A @ V, d)[0])
    assert correlation(expected, result.image) > 0.9999
    assert correlation((V**2).sum(axis=1), result.effective_resolution[-1]) > 0.9999


@pytest.mark.parametrize("start", [0.0, 0.2])
def test_defaults_put_a_reflector_at_its_depth(start):
    result = rx.migration(flat_reflector(*line(), t=T + start), 2000, niter=5)
    height = result.grid.spacing[1]
    assert abs(peak_depth(result, 400) - 305) <= height
    assert 2000 / 8 / result.band[1] < height < 2000 / 4 / result.band[1]
    assert result.grid.edges[1][-1] == pytest.approx(1000 * (T[-1] + start), abs=height)
    assert result.relative_residual < 0.2


def test_a_cube_from_a_3d_survey_in_map_coordinates():
    def carpet(step):
        return [
            (512e3 + x, 6210e3 + y, 0) for x in range(0, 241, step) for y in range(0, 241, step)
        ]

    traces = flat_reflector(*spread(carpet(120), carpet(40)), 185, t=T[:80])
    result = rx.migration(traces, 2000, cell=(20, 20, 10), depth=260, niter=4)
    assert result.grid.ndim == 3
    assert peak_depth(result, 512_120, 6_210_120) == 185
    assert result.relative_residual < 0.4
    assert len(result.plot().subfigs[0].axes) == 12
    plt.close("all")


@pytest.mark.parametrize(("azimuth", "shift"), [(90, 5000), (0, 7000), (50, 0), (140, None)])
def test_a_line_on_the_map_is_imaged_along_itself(flat, plain, azimuth, shift):
    direction = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    ends = [
        np.column_stack([(5000, 7000) + points[:, :1] * direction, points[:, 1]])
        for points in (flat.sources, flat.receivers)
    ]
    result = rx.migration(rx.Traces(flat.data, T, *ends), 2000, **QUICK)
    assert result.grid.origin[0] == pytest.approx(plain.grid.origin[0] + (shift or 0))
    assert correlation(result.image, plain.image) > 0.999
    assert "one line" in result.notes[-1]


def test_a_line_through_a_3d_model_takes_the_velocity_under_it(flat, plain):
    ends = [
        np.insert(p, 1, p[:, 0], axis=1) * [0.6, 0.8, 1] for p in (flat.sources, flat.receivers)
    ]
    grid = rx.Grid((20, 22, 12), 40, (-120, -120, 0))
    x, y, _ = np.meshgrid(*grid.centers, indexing="ij")
    velocity = 2000 + 2 * (0.8 * x - 0.6 * y)
    result = rx.migration(rx.Traces(flat.data, T, *ends), velocity, grid, **QUICK)
    assert result.grid.ndim == 2
    assert peak_depth(result, 100) == peak_depth(result, 700) == 305


def test_dimensions_overrule_the_guess(flat):
    sources, receivers = (np.insert(p, 1, 0, axis=1) for p in (flat.sources, flat.receivers))
    options = {"cell": (40, 40, 10), "depth": 400, "niter": 1}
    traces = rx.Traces(flat.data, T, sources, receivers)
    assert rx.migration(traces, 2000, dimensions=3, **options).grid.ndim == 3
    sources[:, 1] = 150
    with pytest.warns(rx.ResolvexWarning, match="off their line"):
        result = rx.migration(
            rx.Traces(flat.data, T, sources, receivers), 2000, dimensions=2, **QUICK
        )
    assert result.grid.ndim == 2


def test_stations_above_the_datum_raise_the_top(flat):
    up = (0, 600)
    traces = rx.Traces(flat.data, T, flat.sources - up, flat.receivers - up)
    result = rx.migration(traces, 2000, **QUICK)
    assert result.grid.edges[1][[0, -1]].tolist() == [-600, -150]
    assert peak_depth(result, 400) == -295


def test_an_offset_class_ignores_the_other_traces(flat, rng):
    offsets = np.abs(flat.sources - flat.receivers)[:, 0]
    inside = (offsets >= 100) & (offsets <= 200)
    spoiled = np.where(inside[:, None], flat.data, rng.normal(0, 100, flat.data.shape))
    result = rx.migration(with_data(flat, spoiled), 2000, offsets=(100, 200), **QUICK)
    np.testing.assert_array_equal(result.used, np.flatnonzero(inside))
    assert peak_depth(result, 390) == 305
    assert result.relative_residual < 0.3


def test_silent_traces_count_as_missing_and_not_as_zero(flat, rng):
    live = rng.random(len(flat)) > 0.4
    live[[0, -1]] = True
    result = rx.migration(with_data(flat, flat.data * live[:, None]), 2000, **QUICK)
    fewer = rx.Traces(flat.data[live], T, flat.sources[live], flat.receivers[live])
    expected = rx.migration(fewer, 2000, **QUICK)
    assert correlation(result.image, expected.image) > 0.9999
    assert result.relative_residual == pytest.approx(expected.relative_residual, rel=0.01)
    assert f"({np.count_nonzero(~live)})" in result.notes[-1]


def test_the_mute_removes_a_direct_wave(flat):
    def likeness(speed, **options):
        direct = 20 * pulse(T - np.abs(flat.sources - flat.receivers)[:, :1] / speed)
        both = flat, with_data(flat, flat.data + direct)
        return correlation(*(rx.migration(each, 2000, **QUICK, **options).image for each in both))

    assert likeness(2000) > 0.99
    assert likeness(2000, mute=0.06) > 0.99
    assert likeness(2000, mute=False) < 0.5
    with pytest.warns(rx.ResolvexWarning, match="explains only.*mute"):
        assert likeness(1500) < 0.95
    assert likeness(1500, mute_velocity=1500) > 0.99


@pytest.mark.parametrize("noise", [0, 0.15])
def test_the_fitted_wavelet_and_band_are_the_sources_despite_noise(flat, rng, noise):
    data = flat.data + noise * rng.standard_normal(flat.data.shape, np.float32)
    result = rx.migration(with_data(flat, data), 2000, **QUICK)
    lags = 0.004 * (np.arange(len(result.wavelet)) - len(result.wavelet) // 2)
    assert correlation(result.wavelet, pulse(lags)) > 0.98
    # The 2% and 96% points of a 20 Hz Ricker's power, f⁴·exp(−2f²/20²).
    np.testing.assert_allclose(result.band, (8.7, 34.1), atol=2)


def test_other_wavelets(flat, plain):
    lags = 0.004 * np.arange(-17, 18)
    ricker = rx.migration(flat, 2000, wavelet=20, **QUICK)
    np.testing.assert_allclose(ricker.wavelet, pulse(lags))
    flipped = rx.migration(flat, 2000, wavelet=-pulse(lags), **QUICK)
    assert correlation(flipped.image, ricker.image) < -0.9999
    causal = rx.migration(flat, 2000, wavelet="minimum-phase", **QUICK).wavelet
    assert not causal[: len(causal) // 2].any()
    assert correlation(*(np.abs(np.fft.rfft(w, 512)) for w in (causal, plain.wavelet))) > 0.99


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_image_scales_with_the_data(flat, plain, factor):
    result = rx.migration(with_data(flat, flat.data * np.float32(factor)), 2000, **QUICK)
    assert result.image.dtype == np.float32
    np.testing.assert_allclose(result.image / factor, plain.image, atol=1e-3 * plain.image.max())


def test_kilometres_give_the_same_image(flat, plain):
    traces = rx.Traces(flat.data, T, flat.sources / 1000, flat.receivers / 1000)
    result = rx.migration(traces, 2, cell=0.01, depth=0.45, niter=4)
    assert correlation(result.image, plain.image) > 0.9999


def test_the_appraised_noise_matches_repeated_draws(rng):
    sources, receivers = spread([(0, 0), (100, 0), (200, 0)], [(x, 0) for x in range(0, 201, 20)])
    clean = flat_reflector(sources, receivers, 110, t=T[:64])
    options = {"cell": (20, 10), "depth": 180, "niter": 6, "wavelet": 20, "mute": False}

    def draw(**more):
        data = clean.data + 0.2 * rng.standard_normal(clean.data.shape, np.float32)
        return rx.migration(with_data(clean, data), 2000, **options, **more)

    result = draw(appraise=True)
    scatter = np.std([draw().image for _ in range(60)], axis=0)
    assert np.linalg.norm(result.noise_std) == pytest.approx(np.linalg.norm(scatter), rel=0.15)
    assert correlation(result.noise_std, scatter) > 0.8
    assert result.resolution.sum() > 2 * result.effective_resolution[-1].sum()


def test_the_result_is_frozen_and_prints_and_leaves_the_traces_alone(flat, plain):
    with pytest.raises(dataclasses.FrozenInstanceError):
        plain.grid = None
    assert f"relative residual {plain.relative_residual:.3f} after 4 steps" in repr(plain)
    assert plain.resolution is None
    np.testing.assert_array_equal(flat.data, flat_reflector(*line()).data)


def test_show_draws_a_progress_bar(flat, capsys):
    rx.migration(flat, 2000, **QUICK, show=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("cell", [25, (100, 10)])
def test_a_coarse_cell_draws_a_warning(flat, cell):
    with pytest.warns(rx.ResolvexWarning, match="too coarse.*at most 12.5"):
        rx.migration(flat, 2000, cell=cell, depth=450, niter=1)


def test_an_image_that_explains_nothing_draws_a_warning(flat):
    with pytest.warns(rx.ResolvexWarning, match="explains only"):
        rx.migration(flat, 2000, cell=10, depth=150, niter=5)


GRID = rx.Grid((20, 10), 50, (-100, 0))


def model_with(value):
    model = np.full(GRID.shape, 2000.0)
    model[3, 4] = value
    return {"velocity": model, "velocity_grid": GRID}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": 0}, "velocity is 0.0"),
        ({"velocity": -2000}, "velocity is -2000"),
        ({"velocity": np.nan}, "velocity is nan"),
        ({"velocity": 2}, "velocity is 2.0.*km/s"),
        ({"velocity": 2e5}, "velocity is 200000.*m/s"),
        (model_with(np.nan), r"velocity\[3, 4\] is nan"),
        (model_with(2), r"velocity\[3, 4\] is 2.0.*km/s"),
        ({"velocity": np.full((20, 10), 2e3)}, "no coordinates"),
        ({"velocity": np.full((10, 20), 2e3), "velocity_grid": GRID}, "order of axes"),
        (model_with(2e3) | {"velocity_grid": rx.Grid((20, 10), 30)}, r"sources\[287\].*velocity"),
        (model_with(2e3) | {"depth": 900}, "velocity ends 500"),
        ({"velocity": np.full((2, 2, 2), 2e3), "velocity_grid": rx.Grid((2, 2, 2), 1)}, "3-D"),
        ({"cell": 0}, "cell"),
        ({"cell": 1e-300}, "limit"),
        ({"cell": 0.02, "niter": 1000}, "needs .* is free"),
        ({"cell": 5000}, "do not fit"),
        ({"depth": -1}, "depth"),
        ({"depth": 1e300}, "record reaches about 796"),
        ({"depth": 0.45}, "record reaches about 796"),
        ({"aperture": 0.01}, "no cell of the image is lit"),
        ({"niter": 0}, "niter"),
        ({"niter": 10**12}, "needs .* is free"),
        ({"offsets": (900, 1000)}, "from 0 to 800"),
        ({"offsets": 100}, "offsets must be"),
        ({"aperture": 0}, "aperture"),
        ({"wavelet": "ricker"}, "zero-phase"),
        ({"wavelet": 200}, "Ricker of 200"),
        ({"wavelet": [1, -1]}, "odd number"),
        ({"mute": 100}, "leaves no data"),
        ({"mute": False, "mute_velocity": 1500}, "mute is off"),
        ({"mute_velocity": 1.5}, "mute_velocity"),
        ({"interval": 4}, "milliseconds"),
        ({"dimensions": 3}, "dimensions"),
    ],
)
def test_refusals(flat, options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.migration(flat, **{"velocity": 2000} | QUICK | options)


@pytest.mark.parametrize("velocity", [2, 2e6])
def test_a_wrong_unit_is_named_where_the_traces_state_none(velocity):
    with pytest.raises(rx.InputError, match=r"velocity of 2.*unit"):
        rx.migration(flat_reflector(*line(), length_unit=None), velocity)


def test_what_is_missing_is_asked_for(flat, plain):
    timeless = rx.Traces(flat.data, None, flat.sources, flat.receivers)
    with pytest.raises(rx.InputError, match="--interval"):
        rx.migration(timeless, 2000)
    assert (
        correlation(rx.migration(timeless, 2000, interval=0.004, **QUICK).image, plain.image)
        > 0.9999
    )

    places = np.column_stack([np.arange(0, 801, 10.0), np.zeros(81)])
    stack = rx.Traces(flat_reflector(places, places).data, T, places, None)
    with pytest.raises(rx.InputError, match=r"no receiver positions.*--zero-offset"):
        rx.migration(stack, 2000)
    assert peak_depth(rx.migration(stack, 2000, zero_offset=True, **QUICK), 400) == 305

    with pytest.raises(rx.InputError, match="no source or receiver"):
        rx.migration(rx.Traces(flat.data, T, None, None), 2000)
    with pytest.raises(rx.InputError, match="every trace is zero"):
        rx.migration(with_data(flat, 0 * flat.data), 2000)
    with pytest.raises(TypeError, match="Traces"):
        rx.migration(flat.data, 2000)
