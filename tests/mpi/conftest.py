import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

LOOPBACK = "-launcher fork -hosts 127.0.0.1 -localhost 127.0.0.1 -iface lo"
ENVIRONMENT = {
    "UCX_TLS": "self,sm",
    "NUMBA_NUM_THREADS": "1",
    "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), os.getenv("PYTHONPATH", "")]),
    # There may be more ranks than cores, so a waiting rank must not spin.
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
}


@pytest.fixture(scope="session")
def mpiexec():
    """Run Python on some ranks. A job that hangs is ended, and fails its test."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if launcher is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the mpich wheel is not installed")

    def run(ranks, *arguments, meanwhile=None, timeout=400):
        command = [launcher, *LOOPBACK.split(), "-n", ranks, sys.executable, *arguments]
        with subprocess.Popen(
            list(map(str, command)),
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as job:
            try:
                if meanwhile:
                    meanwhile(job)
                out, err = job.communicate(timeout=timeout)
            finally:
                job.terminate()
        return subprocess.CompletedProcess(command, job.returncode, out, err)

    return run
