import itertools
import pickle

import numpy as np
import pytest
from contract import assert_close, assert_operator_contract
from hypothesis import given
from hypothesis import strategies as st

import resolvex_ops as rx

SQUARE = rx.Grid((4, 4), 1.0)
GRIDS = [rx.Grid(19, 0.7, 3), rx.Grid((23, 11), (0.5, 2), (-3, 1)), rx.Grid((7, 18, 9), (2, 1, 3))]
either_way = pytest.mark.parametrize("store", [True, False])


def random_points(grid, count, rng):
    return grid.origin + rng.uniform(0, grid.shape, (count, grid.ndim)) * grid.spacing


def clipped_lengths(grid, source, receiver):
    """A row found by clipping the ray to each cell in turn. Cells share what they both hold."""
    source, receiver = np.asarray(source, float), np.asarray(receiver, float)
    enter, leave, share = np.zeros(grid.shape), np.ones(grid.shape), np.ones(grid.shape)
    for axis, (faces, a, b) in enumerate(zip(grid.edges, source, receiver, strict=True)):
        along = [-1 if other == axis else 1 for other in range(grid.ndim)]
        if a == b:
            holds = (faces[:-1] <= a) & (a <= faces[1:])
            share = share * (holds / holds.sum()).reshape(along)
        else:
            at = (faces - a) / (b - a)
            enter = np.maximum(enter, np.minimum(at[:-1], at[1:]).reshape(along))
            leave = np.minimum(leave, np.maximum(at[:-1], at[1:]).reshape(along))
    return (np.maximum(leave - enter, 0) * share).ravel() * np.linalg.norm(receiver - source)


def only_row(grid, source, receiver, store):
    return rx.RayPath(grid, source, receiver, store=store).rmatvec(np.ones(1)).reshape(grid.shape)


@st.composite
def surveys(draw):
    """Small grids, with sensors that often lie on faces, corners and the boundary."""
    shape = draw(st.lists(st.integers(1, 19), min_size=1, max_size=3))
    spacing = [draw(st.sampled_from([0.25, 1.0, 3.0])) for _ in shape]
    coordinates = [
        (st.integers(0, n) | st.integers(0, 1000 * n).map(lambda k: k / 1000)) for n in shape
    ]
    point = st.tuples(*coordinates)
    pairs = np.array(draw(st.lists(st.tuples(point, point), min_size=1, max_size=12))) * spacing
    return rx.Grid(shape, spacing), pairs[:, 0], pairs[:, 1]


@either_way
@given(survey=surveys())
def test_rows_are_the_lengths_in_each_cell(survey, store):
    grid, sources, receivers = survey
    F = rx.RayPath(grid, sources, receivers, store=store)
    rows = np.array([clipped_lengths(grid, *pair) for pair in zip(sources, receivers, strict=True)])
    model = np.random.default_rng(0).normal(size=grid.size)
    assert_close(F.tosparse().toarray(), rows, 1e-10)
    assert_close(np.array([F.rmatvec(e) for e in np.eye(len(rows))]), rows, 1e-10)
    assert_close(F.matvec(model), rows @ model, 1e-9)
    assert_close(F.matvec(np.ones(grid.size)), np.linalg.norm(receivers - sources, axis=1), 1e-11)


@either_way
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("grid", GRIDS, ids=["1-D", "2-D", "3-D"])
def test_contract(grid, dtype, store, rng):
    ends = random_points(grid, 60, rng), random_points(grid, 60, rng)
    assert_operator_contract(rx.RayPath(grid, *ends, store=store, dtype=dtype))


@either_way
@pytest.mark.parametrize("shape", [(150, 90), (50, 41, 37)])
def test_large_products_match_the_sparse_matrix(shape, store, rng):
    grid = rx.Grid(shape, 1.0)
    F = rx.RayPath(
        grid, random_points(grid, 12000, rng), random_points(grid, 12000, rng), store=store
    )
    matrix = F.tosparse()
    for width in (1, 2, 16, 19):
        X, Y = rng.normal(size=(grid.size, width)), rng.normal(size=(12000, width))
        assert_close(F.matmat(X), matrix @ X, 1e-12)
        assert_close(F.rmatmat(Y), matrix.T @ Y, 1e-12)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_tiles_keep_a_nan_to_the_rays_and_cells_that_it_touches(dtype, rng):
    grid = rx.Grid((150, 140), 1.0)
    ends = random_points(grid, 5003, rng), random_points(grid, 5003, rng)
    F = rx.RayPath(grid, *ends, dtype=dtype)
    X, Y = rng.normal(size=(grid.size, 16)), rng.normal(size=(5003, 16))
    X[::1000, 3] = X[-1, 4] = Y[::500, 5] = np.nan
    matrix = F.tosparse()
    for ours, expected in [(F.matmat(X), matrix @ X), (F.rmatmat(Y), matrix.T @ Y)]:
        assert np.array_equal(np.isnan(ours), np.isnan(expected))
        assert_close(np.nan_to_num(ours), np.nan_to_num(expected), 1e-5)
    assert F._matrix._tiles


def test_blocks_with_many_rays_of_no_length():
    F = rx.RayPath(rx.Grid((100, 100), 1.0), (1.5, 1.5), np.full((30_000, 2), 1.5))
    assert not F.matmat(np.ones((10_000, 16))).any()
    assert not F.rmatmat(np.ones((30_000, 16))).any()


@either_way
def test_rows_and_normal_diagonal(store, rng):
    grid = GRIDS[1]
    F = rx.RayPath(grid, random_points(grid, 30, rng), random_points(grid, 30, rng), store=store)
    matrix, weights = F.todense(), rng.uniform(size=30)
    for i in (0, 7, -1):
        cells, lengths = F.row(i)
        assert sorted(cells) == list(np.flatnonzero(matrix[i]))
        assert_close(lengths, matrix[i, cells])
    assert_close(F.normal_diagonal(), (matrix**2).sum(axis=0))
    assert_close(F.normal_diagonal(weights), weights**2 @ matrix**2)
    with pytest.raises(IndexError):
        F.row(30)


@either_way
def test_rays_on_edges_boundaries_and_corners(store):
    assert_close(only_row(SQUARE, (0, 2), (4, 2), store), np.tile([0, 0.5, 0.5, 0], (4, 1)))
    assert_close(only_row(SQUARE, (0, 0), (4, 0), store), np.tile([1, 0, 0, 0], (4, 1)))
    assert_close(only_row(SQUARE, (0, 4), (4, 4), store), np.tile([0, 0, 0, 1], (4, 1)))
    assert_close(only_row(SQUARE, (0, 0), (4, 4), store), np.sqrt(2) * np.eye(4))
    assert only_row(SQUARE, (0.4, 2), (3.6, 2), store).sum() == pytest.approx(3.2)
    assert not only_row(SQUARE, (1.5, 2), (1.5, 2), store).any()
    along_an_edge = only_row(rx.Grid((2, 2, 2), 1.0), (1, 1, 0), (1, 1, 2), store)
    assert_close(along_an_edge, np.full((2, 2, 2), 0.25))


@either_way
def test_rounding_neither_leaves_a_face_nor_touches_a_corner(store):
    grid = rx.Grid((10, 10), 0.1)
    assert_close(only_row(grid, (0, 0.3), (1, 0.1 * 3), store)[:, 2:4], np.full((10, 2), 0.05))
    assert np.count_nonzero(only_row(grid, (0, 0.1), (0.9, 0.4), store)) == 9


@either_way
def test_cells_that_no_ray_crosses_may_hold_anything(store):
    model = np.where(np.eye(4), 1.0, np.nan)
    F = rx.RayPath(SQUARE, [(0, 0), (4, 4)], [(4, 4), (2, 2)], store=store)
    assert_close(F @ model, np.sqrt([32, 8]))
    assert np.array_equal(np.isnan(F.H @ np.array([1, np.nan])), np.diag([0, 0, 1, 1]))


@pytest.mark.parametrize("grid", GRIDS, ids=["1-D", "2-D", "3-D"])
def test_swapped_ends_give_the_same_row(grid, rng):
    a, b = random_points(grid, 50, rng), random_points(grid, 50, rng)
    assert np.array_equal(rx.RayPath(grid, a, b).todense(), rx.RayPath(grid, b, a).todense())


def test_one_source_serves_many_receivers(rng):
    receivers = random_points(SQUARE, 5, rng)
    expected = rx.RayPath(SQUARE, np.tile((1, 2), (5, 1)), receivers).todense()
    assert_close(rx.RayPath(SQUARE, (1, 2), receivers).todense(), expected)
    assert_close(rx.RayPath(SQUARE, receivers, [(1, 2)]).todense(), expected)


@either_way
def test_map_coordinates_lose_nothing_in_single_precision(store, rng):
    near, corner = rx.Grid((40, 30), 0.5), np.array([512000, 6210000])
    a, b = random_points(near, 50, rng), random_points(near, 50, rng)
    far = rx.Grid(near.shape, 0.5, corner)
    F = rx.RayPath(far, a + corner, b + corner, store=store, dtype="float32")
    assert_close(F.todense(), rx.RayPath(near, a, b).todense(), 1e-6)


def test_reference_survey_has_the_published_spectrum():
    pairs = np.array(list(itertools.product(np.arange(4) + 0.5, repeat=2)))
    ends = [np.column_stack([np.full(16, x), z]) for x, z in zip((0, 4), pairs.T, strict=True)]
    values = np.linalg.svd(rx.RayPath(SQUARE, *ends).todense(), compute_uv=False)
    assert values[[0, 11, 12]] == pytest.approx([4.71151, 0.54840, 0], abs=1e-5)


def test_sensors_outside_are_named_but_rounding_is_forgiven():
    with pytest.raises(rx.InputError, match=r"receivers\[1\].*outside the grid"):
        rx.RayPath(SQUARE, (0, 0), [(4, 4), (4.01, 1)])
    assert only_row(SQUARE, (-1e-12, 1.5), (4 + 1e-12, 1.5), True).sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sources": np.ones((2, 2))}, "sources has 2 points and receivers has 3"),
        ({"sources": np.ones((2, 3))}, r"sources must have shape \(count, 2\).*transpose"),
        ({"sources": np.ones((0, 2))}, "sources is empty"),
        ({"sources": (1, np.nan)}, r"sources\[1\] is nan"),
        ({"store": "no"}, "store must be"),
        ({"dtype": "int32"}, "dtype must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(rx.InputError, match=message):
        rx.RayPath(SQUARE, **{"sources": (0, 0), "receivers": np.ones((3, 2))} | arguments)


def test_a_matrix_too_large_for_memory_is_not_kept(monkeypatch, rng):
    grid = rx.Grid((60, 60, 60), 1.0)
    ends = random_points(grid, 2000, rng), random_points(grid, 2000, rng)
    assert len(pickle.dumps(rx.RayPath(grid, *ends))) > 500 * 2000
    for module in ("core.memory", "operators.rays.raypath"):
        monkeypatch.setattr(f"resolvex_ops.{module}.available_bytes", lambda: 10**6)
    F = rx.RayPath(grid, *ends)
    assert len(pickle.dumps(F)) < 100 * 2000
    assert F.normal_diagonal().sum() > 0
    for too_much in (F.tosparse, lambda: rx.RayPath(grid, *ends, store=True)):
        with pytest.raises(rx.InputError, match="store=False"):
            too_much()


def test_results_can_be_changed_without_harm():
    F = rx.RayPath(SQUARE, (0, 0.5), (4, 0.5))
    F.tosparse().data[:] = F.row(0)[1][:] = F.paths()[0][:] = 0
    assert F @ np.ones(16) == 4
    assert_close(F.paths()[0], [(0, 0.5), (4, 0.5)])
    assert F.times is None


def test_the_callers_arrays_are_neither_changed_nor_kept():
    grid, sources = rx.Grid((4, 4), 2.0, 1), np.array([[1.0, 2.0]])
    F = rx.RayPath(grid, sources, (9, 2), store=False)
    assert sources.tolist() == [[1, 2]]
    sources[:] = 5
    assert F @ np.ones(16) == 8


@pytest.mark.parametrize("shape", [(300, 260), (44, 40, 42)])
@pytest.mark.parametrize("columns", [1, 16])
def test_rays_keep_their_rows_when_stored_in_bundles(rng, shape, columns):
    grid, ends = rx.Grid(shape, 1), rng.uniform(0, shape, (2, 500, len(shape)))
    stored, traced = (rx.RayPath(grid, *ends, store=store) for store in (True, False))
    assert (np.diff(stored._matrix.order) < 0).any()
    assert_close(stored @ np.ones(grid.size), np.linalg.norm(ends[1] - ends[0], axis=1))
    models, data = rng.normal(size=(grid.size, columns)), rng.normal(size=(500, columns))
    assert_close(stored.matmat(models), traced.matmat(models))
    assert_close(stored.rmatmat(data), traced.rmatmat(data))
    assert_close(stored.tosparse() @ models, traced.matmat(models))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(70,), (70, 37), (37, 20, 35)])
def test_streamed_rays_match_stored_ones_in_every_heading(shape, dtype, rng):
    """Some rays graze a face or lie in one, and some batches and runs of slabs are not full."""
    grid, count = rx.Grid(shape, 1.0), 9001
    sources, receivers = rng.uniform(0, shape, (2, count, len(shape)))
    sources[::3] = np.rint(sources[::3])
    receivers[::6] = np.rint(receivers[::6])
    drifts = rng.choice([0, 1e-13, -1e-9, 1e-5], len(sources[::9]))
    receivers[::9, -1] = np.clip(sources[::9, -1] + drifts, 0, shape[-1])
    F = rx.RayPath(grid, sources, receivers, store=False, dtype=dtype)
    A = rx.RayPath(grid, sources, receivers).tosparse()
    x, y, tolerance = rng.normal(size=grid.size), rng.normal(size=count), 1e5 * np.finfo(dtype).eps
    assert_close(F.matvec(x), A @ x, min(tolerance, 1e-5))
    assert_close(F.rmatvec(y), A.T @ y, min(tolerance, 1e-5))
    few = 1.0 * (np.arange(count) < 60)
    assert np.array_equal(F.rmatvec(few) > 0, A.T @ few > 0)
    assert (F.tosparse() != A.astype(dtype)).nnz == 0
    assert_close(np.array(F.paths()), np.stack([sources, receivers], axis=1))


@pytest.mark.parametrize("width", [1, 16])
@pytest.mark.parametrize("velocity", [None, 2.0])
def test_read_only_arrays_go_both_ways_with_no_matrix(velocity, width, rng):
    grid = GRIDS[1]
    ends = random_points(grid, 30, rng), random_points(grid, 30, rng)
    F = rx.RayPath(grid, *ends, velocity=velocity, store=False)
    A = rx.RayPath(grid, *ends, velocity=velocity).tosparse()
    X, Y = (np.frombuffer(rng.normal(size=n * width).tobytes()) for n in (grid.size, 30))
    assert not Y.flags.writeable
    X, Y = X.reshape(-1, width), Y.reshape(-1, width)
    assert_close(F.matmat(X), A @ X)
    assert_close(F.rmatmat(Y), A.T @ Y)
    assert_close(F.rmatvec(Y[:, 0]), A.T @ Y[:, 0])
