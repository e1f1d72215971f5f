"""Straight rays, beside ASTRA, ttcrpy and SciPy.

Two surveys: 256 x 256 crosswell rays on 256² cells, and 100,000 rays between random points on
opposite faces of 64³ cells, in random order. ASTRA's `line` projector is given the same rays as
fan beams. ASTRA's CPU code, ttcrpy's straight rays and SciPy's products have no threads.

Build: from coordinates to a stored operator. ASTRA's time includes handing its matrix to SciPy,
without which Python cannot use it; the note gives the time without that. Slow peers are timed once.
Products: forward plus adjoint. SciPy has CSR of the same dtype with 32-bit indices, and uses its
transposed view or a transposed copy, whichever is faster. For blocks it also takes the better of
one vector at a time and 16 at once. Our tiles are built before the timing; the note has that cost.
Threads: our time on all of them and on one, in turns, since a shared machine's speed drifts.
"""

import importlib
import pickle

import numpy as np
from harness import Row, beside_one_thread, race, require_same, seconds

import resolvex_ops as rx

BLOCK = 16


def crosswell(n=256):
    """The grid, sources and receivers of n x n rays between two wells, on n² unit cells."""
    depths = np.arange(n) + 0.5
    sources = np.column_stack([np.zeros(n * n), np.repeat(depths, n)])
    receivers = np.column_stack([np.full(n * n, n), np.tile(depths, n)])
    return rx.Grid((n, n), 1.0), sources, receivers


def cube(n=64, rays=100_000):
    """The grid, sources and receivers of rays between opposite faces of n³ unit cells."""
    rng = np.random.default_rng(0)
    sources, receivers = rng.uniform(0, n, (2, rays, 3))
    across = np.arange(rays), rng.integers(3, size=rays)
    sources[across], receivers[across] = 0, n
    return rx.Grid((n, n, n), 1.0), sources, receivers


def installed(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def astra_projector(astra, n):
    """Fans that equal `crosswell(n)`, for images that `as_image` has turned."""
    fans = [[-n / 2, depth - n / 2, n / 2, 0, 0, 1] for depth in np.arange(n) + 0.5]
    geometry = astra.create_proj_geom("fanflat_vec", n, np.array(fans))
    return astra.create_projector("line_fanflat", geometry, astra.create_vol_geom(n, n))


def as_image(model, grid):
    return np.ascontiguousarray(model.reshape(grid.shape).T[::-1])


def build_beside_astra(survey, model):
    grid, theirs, note = survey[0], None, ""
    (ours,) = race(lambda: rx.RayPath(*survey, store=True), rounds=10)
    if astra := installed("astra"):
        projector, made = astra_projector(astra, grid.shape[0]), []
        inside = seconds(lambda: made.append(astra.projector.matrix(projector)))
        theirs = inside + seconds(lambda: made.append(astra.matrix.get(made[0])))
        astra.matrix.delete(made[0])
        expected = made[1] @ as_image(model, grid).ravel()
        require_same(rx.RayPath(*survey).matvec(model), expected, 1e-4)
        note = f"{inside / ours:.2g}× without its export to SciPy"
    yield Row("Build, 2-D", "ASTRA `line` matrix", ours, theirs, 30, 60, note=note)
    yield from beside_one_thread("Build, 2-D", lambda: rx.RayPath(*survey, store=True))


def build_beside_ttcrpy(survey, model):
    (grid, sources, receivers), theirs = survey, None
    (ours,) = race(lambda: rx.RayPath(*survey, store=True), rounds=10)
    if rgrid := installed("ttcrpy.rgrid"):
        build, made = rgrid.Grid3d.data_kernel_straight_rays, []
        theirs = seconds(lambda: made.append(build(sources, receivers, *grid.edges)))
        require_same(rx.RayPath(*survey).matvec(model), made[0] @ model, 1e-4)
    yield Row("Build, 3-D", "ttcrpy", ours, theirs, 30, 60)
    yield from beside_one_thread("Build, 3-D", lambda: rx.RayPath(*survey, store=True))


def products(survey, label, dtype):
    F = rx.RayPath(*survey, store=True, dtype=dtype)
    A, rng = F.tosparse(), np.random.default_rng(0)
    A.sort_indices()
    view, copy = A.T, A.T.tocsr()
    X, Y = (rng.uniform(size=(size, BLOCK)).astype(dtype) for size in F.shape[::-1])
    x, y, tolerance = X[:, 0].copy(), Y[:, 0].copy(), 1e3 * np.finfo(dtype).eps
    require_same(F.matvec(x), A @ x, tolerance)
    require_same(F.rmatvec(y), view @ y, tolerance)
    ours, forward, *adjoints = race(
        lambda: (F.matvec(x), F.rmatvec(y)), lambda: A @ x, lambda: view @ y, lambda: copy @ y
    )
    single, work = (forward, min(adjoints)), f"One vector, {label}, {dtype}"
    yield Row(work, "SciPy CSR", ours, sum(single), 0.9, 2)
    yield from beside_one_thread(work, lambda: (F.matvec(x), F.rmatvec(y)))

    require_same(rx.RayPath(*survey, dtype=dtype).matmat(X), A @ X, tolerance)
    tiling = seconds(lambda: F.matmat(X)) - seconds(lambda: F.matmat(X))
    require_same(F.rmatmat(Y), view @ Y, tolerance)
    ours, forward, *adjoints = race(
        lambda: (F.matmat(X), F.rmatmat(Y)), lambda: A @ X, lambda: view @ Y, lambda: copy @ Y
    )
    theirs = np.minimum(single, np.array([forward, min(adjoints)]) / BLOCK).sum()
    work, note = f"Per vector of {BLOCK}, {label}, {dtype}", f"tiling takes {1e3 * tiling:.0f} ms"
    yield Row(work, "SciPy CSR", ours / BLOCK, theirs, 4, 7, note=note)
    yield from beside_one_thread(work, lambda: (F.matmat(X), F.rmatmat(Y)), BLOCK)


def matrix_free_beside_astra(survey, model):
    grid, F = survey[0], rx.RayPath(*survey, store=False, dtype="float32")
    x = model.astype("float32")
    y, contenders = F.matvec(x), [lambda: (F.matvec(x), F.rmatvec(y))]
    if astra := installed("astra"):
        W, image = astra.OpTomo(astra_projector(astra, grid.shape[0])), as_image(x, grid)
        sinogram = y.reshape(grid.shape)
        require_same(y, W.FP(image), 1e-4)
        require_same(as_image(F.rmatvec(y), grid), W.BP(sinogram), 1e-3)
        contenders.append(lambda: (W.FP(image), W.BP(sinogram)))
    ours, theirs, *_ = *race(*contenders), None
    work, peer = "No matrix, 2-D, float32", "ASTRA `line` projector"
    yield Row(work, peer, ours, theirs, 1.4, 10, note=footprint(F))
    yield from beside_one_thread(work, contenders[0])


def matrix_free_beside_scipy(survey, model):
    F = rx.RayPath(*survey, store=False)
    note = footprint(F)
    A, y = F.tosparse(), F.matvec(model)
    A.sort_indices()
    require_same(y, A @ model, 1e-12)
    require_same(F.rmatvec(y), A.T @ y, 1e-12)
    ours, theirs = race(lambda: (F.matvec(model), F.rmatvec(y)), lambda: (A @ model, A.T @ y))
    work, peer = "No matrix, 3-D, float64", "SciPy CSR (ASTRA has no 3-D on the CPU)"
    yield Row(work, peer, ours, theirs, 0.9, 2, note=note)
    yield from beside_one_thread(work, lambda: (F.matvec(model), F.rmatvec(y)))


def footprint(F):
    size = len(pickle.dumps(F)) / F.shape[0]
    if size >= 100:
        raise AssertionError(f"an operator with no matrix holds {size:.0f} bytes a ray")
    return f"{size:.0f} bytes a ray"


def rows(threads):
    for label, survey, build, matrix_free in [
        ("2-D", crosswell(), build_beside_astra, matrix_free_beside_astra),
        ("3-D", cube(), build_beside_ttcrpy, matrix_free_beside_scipy),
    ]:
        model = np.random.default_rng(1).uniform(size=survey[0].size)
        yield from build(survey, model)
        for dtype in ("float32", "float64"):
            yield from products(survey, label, dtype)
        yield from matrix_free(survey, model)
