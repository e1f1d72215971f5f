import os
from pathlib import Path

# Test workers already fill the cores. Kernels keep two threads, so that their splits are tested.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_NUM_THREADS", "2")
os.environ.setdefault("MPLBACKEND", "Agg")

import hypothesis
import numpy as np
import pytest

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _seed_dottest():
    np.random.seed(0)  # noqa: NPY002 (PyLops' dottest draws from the global generator)


@pytest.fixture(scope="session")
def field_data():
    """The folder of public field data."""
    if not (folder := os.environ.get("RESOLVEX_FIELD_DATA")):
        pytest.skip("RESOLVEX_FIELD_DATA names no folder of field data")
    assert Path(folder).is_dir(), f"RESOLVEX_FIELD_DATA is {folder}, which is no folder"
    return Path(folder).resolve()
