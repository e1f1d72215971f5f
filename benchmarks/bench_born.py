"""Born scattering against its dense matrix.

The peer is the complex128 matrix, built beforehand. It is applied both as it is and, since the
model is real, as a real matrix with two rows a datum; the faster counts. The large matrix would
take 51 GB, so it is built for 4 of the 100 midpoints and its time multiplied by 25. Both sides
must agree to 1e-6. The memory row is the peak of a whole new process that solves the large problem.
Midpoints are three cells apart, so many paths are alike and are traced once. Moved at random by up
to 10 m they share none, and the large problem then traces every path in every product.
"""

import resource
import subprocess
import sys

import numpy as np
from harness import Row, beside_one_thread, race, require_same

import resolvex_ops as rx

VELOCITY, OFFSET, CELL = 2000, 150, 15
SMALL, LARGE = (100, 9, 82), (500, 100, 128)


def survey(side, midpoints, frequencies, jitter=0):
    grid = rx.Grid.from_centers(CELL * (np.arange(side) - side / 2), 150 + CELL * np.arange(side))
    hertz = 5 + 0.5 * np.arange(frequencies)
    spectrum = (hertz / 25) ** 2 * np.exp(1 - (hertz / 25) ** 2)
    positions = 45 * (np.arange(midpoints) - (midpoints - 1) / 2)
    positions += np.random.default_rng(0).uniform(-jitter, jitter, midpoints)
    born = rx.Born(grid, positions, OFFSET, hertz, VELOCITY, spectrum=spectrum)
    return born, positions, hertz, spectrum


def dense_matrix(grid, midpoints, hertz, spectrum):
    """The transpose of L, so that its real view has a column for each half of a datum."""
    x, z = (axis.ravel() for axis in np.meshgrid(*grid.centers, indexing="ij"))
    factors = -2j * np.pi * hertz * spectrum / (8 * np.pi * VELOCITY) * CELL**2
    matrix = np.empty((grid.size, len(midpoints), len(hertz)), complex)
    for j, midpoint in enumerate(midpoints):
        down, up = (np.hypot(x - midpoint + side * OFFSET / 2, z) for side in (1, -1))
        phase = -2j * np.pi * (down + up) / VELOCITY
        entries = matrix[:, j]
        entries[:, 0] = np.exp(phase * hertz[0]) / np.sqrt(down * up)
        entries[:, 1:] = np.exp(phase * (hertz[1] - hertz[0]))[:, None]
        np.cumprod(entries, axis=1, out=entries)
        entries *= factors
    return matrix.reshape(grid.size, -1)


def products(size, dense_midpoints, must, aim, rounds):
    L, midpoints, hertz, spectrum = survey(*size)
    T = rx.BornPreconditioner(L)
    chosen = np.linspace(0, len(midpoints) - 1, dense_midpoints).astype(int)
    matrix = dense_matrix(L.grid, midpoints[chosen], hertz, spectrum)
    halves = matrix.view(float)

    block = np.random.default_rng(0).normal(size=(L.shape[1], 16))
    x = block[:, 0].copy()
    data = L.matvec(x).reshape(L.dimsd)
    require_same(data[chosen], x @ matrix, 1e-6)
    data[np.setdiff1d(np.arange(len(midpoints)), chosen)] = 0
    require_same(L.rmatvec(data.ravel()), halves @ data[chosen].ravel().view(float), 1e-6)

    # BLAS threads spin after a product, so the peer is timed apart from our threads.
    ours, inverse = race(
        lambda: L.rmatvec(L.matvec(x)), lambda: T.matvec(T.rmatvec(x)), rounds=4 * rounds
    )
    (blocks,) = race(lambda: L.rmatmat(L.matmat(block)), rounds=2)
    dense = race(lambda: matrix @ (x @ matrix).conj(), lambda: halves @ (x @ halves), rounds=rounds)
    theirs, is_large = min(dense) * len(midpoints) / dense_midpoints, size == LARGE
    name = f"{L.shape[1]:,} cells × {size[1]} × {size[2]}"
    note = f"peer timed on {dense_midpoints} midpoints" if is_large else ""
    work = f"Forward + adjoint, {name}"
    yield Row(work, "Dense complex128", ours, theirs, must, aim, note=note)
    if is_large:
        yield from beside_one_thread(work, lambda: L.rmatvec(L.matvec(x)), rounds=5)
        uneven = survey(*size, jitter=10)[0]
        (traced,) = race(lambda: uneven.rmatvec(uneven.matvec(x)), rounds=4 * rounds)
        yield Row("The same, with uneven midpoints", "Dense complex128", traced, theirs, must, aim)
    yield Row(f"T_B, both ways, {name}", "Our `Born`", inverse, ours)
    yield Row(f"Per vector in a block of 16, {name}", "Our single vector", blocks / 16, ours)


def solve_large():
    """Print the peak memory, in MB, of 20 preconditioned steps."""
    L = survey(*LARGE)[0]
    model = np.zeros(L.dims)
    model[250, [30, 200]] = 1
    result = rx.gcr(L, L @ model, backprojector=rx.BornPreconditioner(L), niter=20)
    assert result.history.misfit[-1] < 0.05**2 * result.history.misfit[0]
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)


def rows(threads):
    # This comes first, since a child inherits its parent's peak. The small solve fills the cache.
    L = survey(*SMALL)[0]
    rx.gcr(L, L @ np.ones(L.dims), backprojector=rx.BornPreconditioner(L), niter=2)
    child = subprocess.run([sys.executable, __file__], stdout=subprocess.PIPE, check=True)
    work = "Peak memory, 20 `gcr` steps with T_B, 250,000 cells × 100 × 128"
    note = "the dense matrix would take 51 GB"
    yield Row(work, "The limit", float(child.stdout), 500, must=1, unit="MB", note=note)
    yield from products(SMALL, 9, must=7, aim=12, rounds=15)
    yield from products(LARGE, 4, must=25, aim=40, rounds=3)


if __name__ == "__main__":
    solve_large()
