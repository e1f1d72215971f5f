import gzip

import numpy as np
import pytest
import scipy.ndimage
from contract import assert_close, assert_operator_contract

import resolvex_ops as rx

SECTION, VOLUME = rx.Grid((100, 60), 10.0, (-300, 0)), rx.Grid((30, 26, 24), (20, 25, 20))
both_dimensions = pytest.mark.parametrize("grid", [SECTION, VOLUME], ids=["2-D", "3-D"])


def centers(grid):
    return np.meshgrid(*grid.centers, indexing="ij")


def every_pair(sources, receivers):
    return np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))


def shallow_survey(grid, rng, shots=4, stations=15):
    cells = rng.uniform(0, grid.shape, (shots + stations, grid.ndim))
    cells[:, -1] /= 2
    cells[::4, -1] = 0
    points = grid.origin + cells * grid.spacing
    return every_pair(points[:shots], points[shots:])


def smooth_noise(grid, width, rng):
    noise = scipy.ndimage.gaussian_filter(rng.normal(size=grid.shape), width)
    return noise / noise.std()


def assert_rays_arrive(F, sources, receivers):
    """Each path joins its sensors in the grid, in short steps, and is as long as its row."""
    grid, lengths = F.grid, F.matvec(np.ones(F.shape[1]))
    for path, *ends, length in zip(F.paths(), sources, receivers, lengths, strict=True):
        assert_close(path[[0, -1]], np.array(ends), 1e-12)
        cells = (path - grid.origin) / grid.spacing
        assert ((cells > -1e-9) & (cells < np.add(grid.shape, 1e-9))).all()
        assert np.abs(np.diff(cells, axis=0)).max() < 3
        assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(length)


@pytest.mark.parametrize("grid", [rx.Grid(12, 2.0), SECTION, VOLUME], ids=["1-D", "2-D", "3-D"])
def test_a_constant_velocity_gives_straight_rays(grid, rng):
    ends = shallow_survey(grid, rng)
    F = rx.RayPath(grid, *ends, velocity=1500)
    assert_close(F.tosparse().toarray(), rx.RayPath(grid, *ends).tosparse().toarray(), 1e-6)
    assert_close(F.times, np.linalg.norm(ends[0] - ends[1], axis=1) / 1500, 1e-9)


def test_rays_along_faces_and_boundaries_and_of_no_length():
    grid = rx.Grid((4, 4), 1.0)
    ends = [(0, 2), (0, 0), (4, 0), (0, 0), (1.3, 2)], [(4, 2), (4, 0), (4, 4), (4, 4), (1.3, 2)]
    assert_close(rx.RayPath(grid, *ends, velocity=2).todense(), rx.RayPath(grid, *ends).todense())


@both_dimensions
def test_rays_in_a_linear_gradient_are_arcs(grid, rng):
    sources, receivers = shallow_survey(grid, rng)
    velocity = 1000 + centers(grid)[-1]
    F = rx.RayPath(grid, sources, receivers, velocity=velocity)
    squares = ((sources - receivers) ** 2).sum(axis=1)
    exact = np.arccosh(1 + squares / (2 * (1000 + sources[:, -1]) * (1000 + receivers[:, -1])))
    crossing_time = grid.spacing[-1] / 1000
    assert np.sqrt(np.mean((F.times - exact) ** 2)) < 0.01 * crossing_time
    assert np.abs(F @ (1 / velocity) - exact).max() < 0.1 * crossing_time
    for path in F.paths():
        # The arc's centre lies where the velocity would be zero.
        x, z = np.linalg.norm(path[:, :-1] - path[0, :-1], axis=1), path[:, -1] + 1000
        center = (x[-1] ** 2 + z[-1] ** 2 - z[0] ** 2) / (2 * x[-1])
        assert np.ptp(np.hypot(x - center, z)) < 0.2 * max(grid.spacing)


@pytest.mark.parametrize("fast", [800, 2000, 5000])
def test_head_wave(fast):
    grid, offsets = rx.Grid((240, 30), 0.5), np.arange(3.0, 118, 5)
    below = centers(grid)[1] > 6
    receivers = np.column_stack([1.3 + offsets, 0 * offsets])
    F = rx.RayPath(grid, (1.3, 0), receivers, velocity=np.where(below, fast, 500))
    head = offsets / fast + 12 * np.sqrt(500.0**-2 - fast**-2.0)
    assert np.abs(F.times - np.minimum(offsets / 500, head)).max() < 0.7 * 0.5 / 500
    assert_close(F @ np.where(below, 1 / fast, 1 / 500), F.times, 1e-12)
    refracted = head < offsets / 500 - 1e-3
    along_interface = offsets - 12 * np.tan(np.arcsin(500 / fast))
    assert np.abs(F @ below - along_interface)[refracted].max() < 3
    assert F.paths()[-1][:, 1].max() == pytest.approx(6, abs=0.75)


@both_dimensions
@pytest.mark.parametrize("step", [1e-5, 1e-2])
def test_matrix_matches_finite_differences_of_the_times(grid, step, rng):
    ends = shallow_survey(grid, rng)
    slowness = np.exp(0.05 * smooth_noise(grid, 6, rng)) / (1000 + centers(grid)[-1])
    change = slowness * smooth_noise(grid, 3, rng)
    less, F, more = (
        rx.RayPath(grid, *ends, velocity=1 / (slowness + k * step * change)) for k in (-1, 0, 1)
    )
    difference = (more.times - less.times) / (2 * step)
    errors = np.abs(difference - F @ change) / np.sqrt(np.mean(difference**2))
    assert np.median(errors) < 0.02
    assert np.sqrt(np.mean(errors**2)) < 0.07


def test_fewer_receivers_are_used_as_sources(rng):
    few, many = shallow_survey(SECTION, rng)
    velocity = 2000 * np.exp(0.2 * smooth_noise(SECTION, 4, rng))
    there, back = (rx.RayPath(SECTION, *e, velocity=velocity) for e in [(few, many), (many, few)])
    assert np.array_equal(there.times, back.times)
    assert_rays_arrive(there, few, many)
    assert_rays_arrive(back, many, few)


def there_and_back(grid, points, **medium):
    """Every pair's ends, and its times both ways. In one survey, each end has its own march."""
    a, b = (points[each] for each in np.triu_indices(len(points), 1))
    return a, b, rx.RayPath(grid, np.r_[a, b], np.r_[b, a], **medium).times.reshape(2, -1)


FLAT_CELLS = [(1, 1), (4, 1), (11, 1), (25, 1), (1, 25), (6, 6, 1), (25, 25, 1), (25, 3, 1)]


@pytest.mark.parametrize("spacing", FLAT_CELLS, ids=str)
def test_cells_of_any_shape_give_the_times_of_a_gradient_both_ways(spacing, rng):
    grid = rx.Grid((30, 48) if len(spacing) == 2 else (9, 8, 48), spacing)
    points = rng.uniform(0, (*grid.shape[:-1], 30), (30, grid.ndim)) * spacing
    gradient = 0.06 / spacing[-1]
    velocity = 3 + gradient * centers(grid)[-1]
    a, b, times = there_and_back(grid, points, velocity=velocity)
    assert np.abs(times[0] / times[1] - 1).max() < 0.01
    assert (times < 1.01 * (rx.RayPath(grid, a, b) @ (1 / velocity))).all()
    va, vb = 3 + gradient * a[:, -1], 3 + gradient * b[:, -1]
    exact = np.arccosh(1 + gradient**2 * ((a - b) ** 2).sum(axis=1) / (2 * va * vb)) / gradient
    offset = gradient * np.linalg.norm((a - b)[:, :-1], axis=1)
    turning_velocity = np.hypot((offset**2 + vb**2 - va**2) / (2 * offset), va)
    inside = (turning_velocity < velocity.max()) | (offset**2 < np.abs(vb**2 - va**2))
    assert inside.sum() > 20
    assert np.abs(times / exact - 1)[:, inside].max() < 0.005


@pytest.mark.parametrize("spacing", FLAT_CELLS, ids=str)
def test_no_ray_in_layers_is_later_than_the_straight_one(spacing, rng):
    grid = rx.Grid((12,) * (len(spacing) - 1) + (20,), spacing)
    velocity = np.broadcast_to(np.repeat([700, 2100, 1200, 3000], 5), grid.shape)
    points = rng.uniform(0, grid.shape, (30, grid.ndim)) * spacing
    a, b, times = there_and_back(grid, points, velocity=velocity)
    assert (times < 1.003 * (rx.RayPath(grid, a, b) @ (1 / velocity))).all()
    F = rx.RayPath(grid, a, b, velocity=velocity)
    assert_rays_arrive(F, a, b)
    assert_close(F @ (1 / velocity), F.times, 1e-12)


def test_it_does_not_matter_which_end_is_the_source(rng):
    a, b = SECTION.origin + rng.uniform(0, 600, (2, 20, 2))
    velocity = 2000 * np.exp(0.3 * smooth_noise(SECTION, 1, rng))
    there, back = (rx.RayPath(SECTION, *ends, velocity=velocity) for ends in [(a, b), (b, a)])
    assert np.array_equal(there.times, back.times)


def test_no_ray_slips_between_inactive_cells_that_meet_at_a_corner():
    grid, (i, j) = rx.Grid((20, 20), 1.0), np.indices((20, 20))
    F = rx.RayPath(grid, (6.5, 6.5), (13.5, 13.5), velocity=1, active=(i + j != 19) | (i < 2))
    assert F.times[0] > 2 * np.hypot(4.5, 10.5)


def test_every_ray_in_marmousi_arrives(field_data):
    with gzip.open(field_data / "models" / "marmhard.dat.gz") as text:
        velocity = np.loadtxt(text).reshape(384, 122)
    grid = rx.Grid(velocity.shape, 24.0)
    shots = np.array([(0, 0), (2000, 0), (5011, 1500), (9216, 2928)])
    cells = np.array([(i, j) for i in range(0, 384, 29) for j in (0, 40, 80, 121)])
    ends = every_pair(shots, 24 * (cells + 0.5))
    F = rx.RayPath(grid, *ends, velocity=velocity)
    assert_rays_arrive(F, *ends)
    tables = rx.traveltimes(grid, velocity, shots)
    assert_close(F.times, tables[:, cells[:, 0], cells[:, 1]].ravel(), 0.01)


@pytest.mark.parametrize("spacing", [(1, 1), (6, 1), (1, 2, 1)])
def test_every_ray_arrives_despite_violent_contrasts_and_holes(spacing, rng):
    grid = rx.Grid((25,) * len(spacing), spacing)
    regions, _ = scipy.ndimage.label(rng.uniform(size=grid.shape) > 0.25)
    active = regions == np.bincount(regions[regions > 0]).argmax()
    points = (
        rng.permutation(np.argwhere(active))[:50] + rng.uniform(size=(50, grid.ndim))
    ) * spacing
    ends = every_pair(points[:10], points[10:])
    F = rx.RayPath(grid, *ends, velocity=rng.choice([300, 6000], grid.shape), active=active)
    assert_rays_arrive(F, *ends)
    assert not F.normal_diagonal()[~active.ravel()].any()


@pytest.mark.parametrize("gradient", [0, 400, -10])
def test_rays_stay_under_rough_ground(gradient):
    def ground(x):
        return 6 + 3 * np.sin(x / 4) + 1.2 * np.sin(x)

    grid = rx.Grid((120, 45), 0.5)
    x, z = centers(grid)
    active = z > ground(x)
    velocity = np.where(active, 400 + gradient * (z - ground(x)), np.nan)
    sensors = np.column_stack([np.arange(61.0), ground(np.arange(61.0))])
    ends = every_pair(sensors[::6], sensors)
    F = rx.RayPath(grid, *ends, velocity=velocity, active=active)
    assert_rays_arrive(F, *ends)
    assert not F.normal_diagonal()[~active.ravel()].any()
    assert np.abs(F @ (1 / velocity) - F.times).max() < 0.5 * 0.5 / 400
    vertices = np.concatenate(F.paths())
    assert (vertices[:, 1] > ground(vertices[:, 0]) - 0.75).all()


def test_sensors_many_thin_cells_above_the_ground_at_the_edge_of_the_grid(rng):
    grid = rx.Grid((12, 40), (4, 0.5))
    sensors = np.column_stack([np.linspace(0, 48, 9), np.zeros(9)])
    velocity = 1000 * np.exp(0.5 * smooth_noise(grid, 1, rng))
    sources, receivers = every_pair(sensors, sensors)
    F = rx.RayPath(grid, sources, receivers, velocity=velocity, active=centers(grid)[1] > 5)
    assert (F @ np.ones(grid.size) >= np.abs(sources - receivers)[:, 0] - 1e-9).all()
    assert not F.normal_diagonal().reshape(grid.shape)[:, :10].any()
    assert_close(np.array([path[-1] for path in F.paths()]), receivers)


def test_a_ray_dips_under_a_valley():
    grid = rx.Grid((100, 50), 1.0)
    x, z = centers(grid)
    F = rx.RayPath(grid, (10, 0), (90, 0), velocity=1, active=z > 30 - 0.75 * np.abs(x - 50))
    assert 100 < F.times[0] < 102.5  # the two flanks, and a little for their stairs


@pytest.mark.parametrize("store", [True, False])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_contract(dtype, store, rng):
    grid = rx.Grid((14, 9), 10.0)
    ends, velocity = shallow_survey(grid, rng, 3, 5), 500 + 20 * centers(grid)[1]
    F = rx.RayPath(grid, *ends, velocity=velocity, store=store, dtype=dtype)
    assert_operator_contract(F)
    reference = rx.RayPath(grid, *ends, velocity=velocity)
    matrix = reference.todense()
    assert_close(F.times, reference.times, 1e-12)
    assert_close(F.tosparse().toarray(), matrix, 1e-6)
    assert_close(F.normal_diagonal(np.arange(15)), np.arange(15) ** 2 @ matrix**2, 1e-6)
    assert_close(np.bincount(*F.row(7), minlength=grid.size), matrix[7], 1e-6)


def test_bad_input_is_named():
    grid, active = rx.Grid((9, 9), 1.0), np.ones((9, 9), bool)
    active[4] = False
    with pytest.raises(rx.InputError, match=r"joins sources\[1\] to receivers\[1\]"):
        rx.RayPath(grid, (1, 1), [(2, 2), (8, 8)], velocity=1, active=active)
    with pytest.raises(rx.InputError, match=r"receivers\[0\].*from any active cell"):
        rx.RayPath(grid, (1, 8), (1, 0), velocity=1, active=centers(grid)[1] > 5)
    with pytest.raises(rx.InputError, match=r"velocity\[4, 0\] is 0"):
        rx.RayPath(grid, (1, 1), (2, 2), velocity=1.0 * active)
    with pytest.raises(rx.InputError, match="active needs velocity"):
        rx.RayPath(grid, (1, 1), (2, 2), active=active)


@both_dimensions
def test_from_paths_sums_its_segments(grid, rng):
    # Long and short segments, which cross cells again and repeat vertices.
    steps = rng.normal(size=(6, 40, grid.ndim)) * rng.choice([0, 0.3, 4], (6, 40, 1))
    paths = grid.origin + np.clip(12 + steps.cumsum(axis=1), 0, grid.shape) * grid.spacing
    F = rx.RayPath.from_paths(grid, paths)
    sums = [rx.RayPath(grid, path[:-1], path[1:]).rmatvec(np.ones(39)) for path in paths]
    assert_close(F.tosparse().toarray(), np.array(sums), 1e-10)
    assert_close(F.normal_diagonal(), np.square(sums).sum(axis=0), 1e-10)
    assert_close(np.array(F.paths()), paths, 1e-12)
    assert F.times is None


def test_from_paths_rebuilds_bent_rays(rng):
    F = rx.RayPath(SECTION, *shallow_survey(SECTION, rng), velocity=1000 + centers(SECTION)[1])
    rebuilt = rx.RayPath.from_paths(SECTION, F.paths(), dtype="float32")
    assert_close(rebuilt.tosparse().toarray(), F.tosparse().toarray(), 1e-6)
    assert_operator_contract(rebuilt)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ([], "paths is empty"),
        ([[(0, 0), (1, 1)], [(1, 1)]], r"paths\[1\] needs at least two"),
        ([[(0, 0), (1, 1), (1, -5)]], r"paths\[0\]\[2\].*outside the grid"),
    ],
)
def test_bad_paths_are_named(paths, message):
    with pytest.raises(rx.InputError, match=message):
        rx.RayPath.from_paths(SECTION, paths)
