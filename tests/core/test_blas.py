import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from resolvex_ops.core.blas import serial_blas


def most_threads():
    """NumPy's and SciPy's. Another library may bring a BLAS of its own later."""
    pools = [pool for pool in threadpool_info() if "scipy_openblas" in pool["filepath"]]
    if not pools:
        pytest.skip("NumPy and SciPy use a BLAS other than their own")
    return max(pool["num_threads"] for pool in pools)


def test_the_callers_threads_come_back_after_nesting_and_errors():
    with threadpool_limits(2, user_api="blas"):
        with pytest.raises(KeyError), serial_blas():
            with serial_blas():
                assert most_threads() == 1
            assert most_threads() == 1
            raise KeyError
        assert most_threads() == 2
