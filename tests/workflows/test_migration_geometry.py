"""Headers and choices of traces that must not move or weaken a reflector."""

import numpy as np
import pytest
import segyio
from reflection_surveys import T, flat_reflector, line, pulse, spread, write_segy

import resolvex_ops as rx

QUICK = {"cell": 10, "depth": 450, "niter": 4}


def peak_depth(result):
    return result.grid.centers[1][result.image.sum(axis=0).argmax()]


def with_headers(path, **fields):
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for name, values in fields.items():
            for i, value in enumerate(np.broadcast_to(values, file.tracecount)):
                file.header[i].update({getattr(segyio.su, name): int(value)})
        file.bin.update(hdt=0)
    return path


def test_offset_classes_of_an_oblique_line_share_one_x():
    shots, stations = np.arange(400, 801, 100), np.arange(0, 801, 20)
    traces = flat_reflector(*spread(*(np.outer(x, [0.8, 0.6, 0]) for x in (shots, stations))))
    grid = rx.Grid((100, 50), 10, (-100, 0))
    with pytest.warns(rx.ResolvexWarning, match=r"distance from its first live station, \(0, 0\)"):
        near = rx.migration(traces, np.full(grid.shape, 2000), grid, offsets=(0, 100), **QUICK)
    lit = near.illumination.sum(axis=1)
    assert np.average(near.grid.centers[0], weights=lit) == pytest.approx(600, abs=50)


@pytest.mark.parametrize("by_path", [True, False])
def test_padding_for_delays_is_not_fitted(tmp_path, by_path):
    sources, receivers = line()
    offsets, late = (receivers - sources)[:, :1], sources[:, 0] % 200 == 100
    t = T + 0.5 * late[:, None]
    data = sum(pulse(t - np.hypot(offsets, 2 * depth) / 2000) for depth in (205, 605))
    path = write_segy(tmp_path / "shots.sgy", rx.Traces(np.float32(data), T, sources, receivers))
    options = {"cell": 10, "depth": 700, "niter": 10}
    early = rx.migration(
        rx.Traces(data[~late], T, sources[~late], receivers[~late]), 2000, **options
    )
    with_headers(path, delrt=500 * late)
    mixed = rx.migration(path if by_path else rx.read_traces(path), 2000, **options)
    shallow = [each.image[30:-30, 20].mean() for each in (mixed, early)]
    assert shallow[0] == pytest.approx(shallow[1], rel=0.1)
    assert mixed.relative_residual < 0.15


@pytest.mark.parametrize("stored", [0, 2000])
@pytest.mark.parametrize("delays", [(100, 100), (100, 60)])
def test_a_given_interval_keeps_the_delays(tmp_path, stored, delays):
    sources, receivers = line()
    delay = np.resize(delays, len(sources))
    arrivals = np.hypot((receivers - sources)[:, 0], 2 * 305) / 2000 - delay / 1000
    data = np.float32(pulse(T - arrivals[:, None]))
    path = write_segy(tmp_path / "shots.sgy", rx.Traces(data, T, sources, receivers))
    with_headers(path, delrt=delay, dt=stored)
    result = rx.migration(path, 2000, interval=0.004, **QUICK)
    assert peak_depth(result) == 305
    assert result.relative_residual < 0.3
    assert peak_depth(rx.migration(rx.read_traces(path, interval=0.004), 2000, **QUICK)) == 305
    if delays[0] == delays[1]:
        assert peak_depth(rx.migration(rx.read_traces(path), 2000, interval=0.004, **QUICK)) == 305
    else:
        with pytest.raises(rx.InputError, match="pass it to read_traces"):
            rx.migration(rx.read_traces(path), 2000, interval=0.004, **QUICK)


def test_a_stack_with_only_cdp_positions(tmp_path):
    places = np.c_[np.arange(0.0, 801, 10), np.zeros(81)]
    path = write_segy(tmp_path / "stack.sgy", flat_reflector(places, places))
    with_headers(path, sx=0, gx=0, cdpx=places[:, 0] + 5000)
    result = rx.migration(path, 2000, zero_offset=True, **QUICK)
    assert peak_depth(result) == 305
    assert result.grid.centers[0].mean() == pytest.approx(5400)
