import numba
import numpy as np
import pytest

from resolvex_ops.operators import simd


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
