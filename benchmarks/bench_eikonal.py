"""Traveltime tables and bent rays, beside eikonalfm and ttcrpy.

The medium is v = 1000 + z on 200 x 100 cells of 10 m, with 50 sources and 50 receivers at random
points in its upper half. Errors are RMS differences from the closed form, wherever its ray stays in
the grid. eikonalfm takes only stations on nodes, so it is given the nearest ones and judged against
those; its time includes the product with the distance that turns its factor into times. ttcrpy's
shortest-path method has five secondary nodes a side, which is less accurate than ours and faster
than its default of ten. It is timed once. Both peers get our number of threads: eikonalfm through a
thread pool, if that helps.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from bench_rays import installed
from harness import Row, beside_one_thread, race, require_same, seconds

import resolvex_ops as rx

GRID = rx.Grid((200, 100), 10.0)
CENTERS = np.stack(np.meshgrid(*GRID.centers, indexing="ij"), axis=-1)
VELOCITY = 1000 + CENTERS[..., 1]
SOURCES, RECEIVERS = np.random.default_rng(0).uniform(0, (2000, 500), (2, 50, 2))


def exact_times(a, b):
    """The closed form, or NaN where its arc dips below the last row of cell centres."""
    offset, va, vb = np.abs(a[..., 0] - b[..., 0]), 1000 + a[..., 1], 1000 + b[..., 1]
    center = (offset**2 + vb**2 - va**2) / (2 * offset + 1e-9)
    leaves = (center > 0) & (center < offset) & (np.hypot(center, va) > VELOCITY.max())
    return np.where(leaves, np.nan, np.arccosh(1 + (offset**2 + (va - vb) ** 2) / (2 * va * vb)))


def error_in_ms(times, exact):
    known = ~np.isnan(exact)
    require_same(times[known], exact[known], 2e-3)
    return 1e3 * np.sqrt(np.mean((times - exact)[known] ** 2))


def tables(threads):
    error = error_in_ms(
        rx.traveltimes(GRID, VELOCITY, SOURCES), exact_times(SOURCES[:, None, None], CENTERS)
    )
    if error > 0.03:
        raise AssertionError(f"the tables are {error:.3f} ms wrong")
    contenders, note = [lambda: rx.traveltimes(GRID, VELOCITY, SOURCES)], f"error {error:.2g} ms"
    with ThreadPoolExecutor(threads) as pool:
        if eikonalfm := installed("eikonalfm"):
            nodes = (SOURCES // 10).astype(int)

            def table(node):
                distance = np.hypot(
                    *np.ix_(*(c - c[i] for c, i in zip(GRID.centers, node, strict=True)))
                )
                return distance * eikonalfm.factored_fast_marching(VELOCITY, node, GRID.spacing, 2)

            exact = exact_times(10 * nodes[:, None, None] + 5, CENTERS)
            note += f"; theirs {error_in_ms(np.array([table(n) for n in nodes]), exact):.2g} ms"
            contenders += [lambda: list(map(table, nodes)), lambda: list(pool.map(table, nodes))]
        ours, *theirs = race(*contenders)
    best = min(theirs, default=None)
    yield Row("50 tables", "eikonalfm", ours, best, 1.3, 2, note=note)
    yield from beside_one_thread("50 tables", contenders[0])


def rays(threads):
    ends = np.repeat(SOURCES, 50, axis=0), np.tile(RECEIVERS, (50, 1))
    exact, theirs = exact_times(*ends), None
    note = f"error {error_in_ms(rx.RayPath(GRID, *ends, velocity=VELOCITY).times, exact):.2g} ms"

    def trace():
        return rx.RayPath(GRID, *ends, velocity=VELOCITY).tosparse()

    (ours,) = race(trace)
    if rgrid := installed("ttcrpy.rgrid"):
        made = []

        def shortest_paths():
            graph = rgrid.Grid2d(*GRID.edges, n_threads=threads, method="SPM", nsnx=5, nsnz=5)
            made.extend(graph.raytrace(*ends, 1 / VELOCITY, compute_L=True))

        theirs = seconds(shortest_paths)
        require_same(made[1] @ (1 / VELOCITY).ravel(), made[0], 2e-3)
        note += f"; theirs {error_in_ms(made[0], exact):.2g} ms"
    work = "Times and matrix of 2,500 rays"
    yield Row(work, "ttcrpy shortest path", ours, theirs, 25, 50, note=note)
    yield from beside_one_thread(work, trace, rounds=5)


def rows(threads):
    yield from tables(threads)
    yield from rays(threads)
