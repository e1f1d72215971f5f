import numba
import numpy as np
import pytest

from resolvex_ops.core import simd


@numba.njit
def _exercise(values, table, out):
    v = simd.load(values, 1, 8)
    index = simd.convert(simd.minimum(simd.maximum(v, 0), 5), np.int32)
    picked = simd.gather(table, (index << 1) + 1)
    picked += simd.where((v > 2) & (v <= 6), 2 * v - 1, 0) / simd.splat(values[0], 8)
    simd.store(out, 0, picked - simd.convert(index, values.dtype))
    return simd.total(v), v[3]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_vectors_match_numpy(dtype, rng):
    values, table = rng.uniform(-2, 8, (2, 12)).astype(dtype)
    out = np.zeros(8, dtype)
    total, lane = _exercise(values, table, out)
    v = values[1:9]
    index = np.clip(v, 0, 5).astype(int)
    expected = table[2 * index + 1] + np.where((v > 2) & (v <= 6), 2 * v - 1, 0) / values[0] - index
    np.testing.assert_allclose(out, expected, rtol=1e-5)
    assert total == pytest.approx(v.sum(), rel=1e-5)
    assert lane == v[3]


@numba.njit
def _rearrange(values, indices, out):
    v, picks = simd.load(values, 0, 16), simd.load(indices, 0, 16)
    simd.prefetch(values, 10**9)
    odd = simd.deinterleave(simd.interleave(simd.ramp(values, 16), v))[1]
    size = simd.absolute(v)
    rows = (
        simd.permute(v, picks),
        simd.permute(simd.load(values, 0, 32), picks),
        simd.gather_pairs(values, 2, picks)[1],
        simd.second_difference(odd),
        simd.permute(simd.load(values, 0, 8), picks),
        simd.ceil(v),
        simd.nearest_even(9 * v)[0],
        simd.permute(v, simd.nearest_even(9 * size)[1]),
        *simd.hinge_sums(simd.ramp(values, 16) - 7, values, (3, 1), (19, 40)),
        simd.shifted(simd.ramp(values, 16), simd.load(values, 0, v)),
        simd.sqrt(size),
        simd.power_of_two(simd.exponent(size), values.dtype),
    )
    for row in range(len(rows)):
        simd.store(out, 16 * row, rows[row])
    return simd.lowest(v), simd.highest(v)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rearrangements_match_numpy(dtype, rng):
    values, picks = rng.normal(size=70).astype(dtype), rng.integers(64, size=16, dtype=np.int32)
    out, v = np.zeros((13, 16), dtype), values[:16]
    lowest, highest = _rearrange(values, picks, out)
    expected = [
        v[picks % 16],
        values[picks % 32],
        values[picks + 3],
        [v[1] - v[0], *np.diff(v, 2), 0],
        values[picks % 8],
        np.ceil(v),
        2 * np.rint(4.5 * v),
        v[np.rint(4.5 * np.abs(v)).astype(int) % 16],
        np.maximum(np.arange(-7, 9)[:, None], values[3:19]) @ values[19:35],
        np.maximum(np.arange(-7, 9)[:, None], values[1:17]) @ values[40:56],
        [15, *v[:-1]],
        np.sqrt(np.abs(v)),
        2 ** np.floor(np.log2(np.abs(v))),
    ]
    np.testing.assert_allclose(out, expected, rtol=1e-6, atol=1e-5)
    assert (lowest, highest) == (v.min(), v.max())


@numba.njit
def _pair_up(values, out):
    v = simd.load(values, 0, 16)
    simd.store(out, 0, simd.paired(v, simd.floor(v)))
    return [simd.pair_of(values, lane) for lane in range(16)], len(simd.two_registers(values))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_lane_finds_its_pair(dtype, rng):
    values, out = rng.normal(0, 5, 16).astype(dtype), np.zeros((16, 2), dtype)
    pairs, lanes = _pair_up(values, out)
    np.testing.assert_array_equal(out[pairs], np.c_[values, np.floor(values)])
    assert lanes in (4, 8, 16)
