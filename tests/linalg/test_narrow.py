"""Products of narrow blocks, against NumPy's."""

import numpy as np
import pytest

from resolvex_ops.core.limits import LIMITS
from resolvex_ops.linalg.narrow import combined, gram


@pytest.mark.parametrize("rows", [1, 131, 1030])
@pytest.mark.parametrize("width, phase", [(16, 1), (16, 1j), (6, 1)])
def test_products_match_numpy(rng, monkeypatch, rows, width, phase):
    monkeypatch.setattr(LIMITS, "work_per_thread", 1)
    block, base = rng.normal(size=(2, rows, width)) + phase * rng.normal(size=(2, rows, width))
    weights = rng.normal(size=(width, width)) * phase
    product, total = block @ weights, base + block @ weights
    np.testing.assert_allclose(gram(block, base), block.conj().T @ base, atol=1e-11)
    out = np.full_like(block, np.nan)
    np.testing.assert_allclose(combined(block, weights, None, out), product, atol=1e-12)
    np.testing.assert_allclose(combined(block, weights, base, out), total, atol=1e-12)
    combined(block, weights, base, base)
    np.testing.assert_allclose(base, total, atol=1e-12)
