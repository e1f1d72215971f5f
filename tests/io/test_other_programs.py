"""Where GMT, GDAL and VTK put the cells of ``model.nc``. Each test skips without its program."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resolvex_ops as rx
from resolvex_ops.io.models import Field, write_model

SECTION = rx.Grid((5, 3), (8, 2), (40, -830))
CUBE = rx.Grid((5, 2, 3), (8, 30, 2), (431000, 5120000, -830))


def velocity(x, y, depth):
    return 2000 + x % 100 + 3 * (y % 100) + 7 * depth % 500


def values(grid):
    x, *y, depth = np.meshgrid(*grid.centers, indexing="ij")
    return velocity(x, y[0] if y else 0, depth)


@pytest.fixture
def run(tmp_path):
    for name, grid in (("section.nc", SECTION), ("cube.nc", CUBE)):
        fields = {"velocity": Field(values(grid), "m/s"), "std": np.ones(grid.shape)}
        write_model(tmp_path / name, grid, fields, length_unit="m", elevation=True)

    def run(command):
        if not shutil.which(command.split()[0]):
            pytest.skip(f"needs {command.split()[0]}")
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True)
        return np.array([line.split() for line in done.stdout.splitlines()], float).T

    return run


def test_gmt(run):
    x, depth, found = run("gmt grd2xyz section.nc?velocity")
    assert_allclose(found, velocity(x, 0, depth))
    x, y, found = run("gmt grd2xyz cube.nc?velocity(-827)")
    assert_allclose(found, velocity(x, y, -827))


def test_a_section_above_sea_level_comes_back_from_gmt(run, tmp_path):
    run("gmt grdmath section.nc?velocity 2 MUL = twice.nc")
    found, grid = rx.read_velocity(tmp_path / "twice.nc")
    assert_allclose(found, 2 * values(SECTION))
    assert grid == SECTION


def test_gdal(run):
    x, elevation, found = run("gdal_translate -q -of XYZ NETCDF:section.nc:velocity /vsistdout/")
    assert_allclose(found, velocity(x, 0, -elevation))
    assert (x[0], elevation[0]) == (44, 829)
    x, y, found = run("gdal_translate -q -b 2 -of XYZ NETCDF:cube.nc:velocity /vsistdout/")
    assert_allclose(found, velocity(x, y, -827))


@pytest.mark.usefixtures("run")
def test_vtk(tmp_path):
    reader = pytest.importorskip("vtkmodules.vtkIONetCDF").vtkNetCDFCFReader()
    reader.SetFileName(str(tmp_path / "cube.nc"))
    reader.UpdateMetaData()
    reader.SetDimensions("(z, y, x)")
    reader.Update()
    assert_allclose(
        reader.GetOutputDataObject(0).GetBounds()[:4], [431004, 431036, 5120015, 5120045]
    )
    reader.SetOutputTypeToRectilinear()
    reader.Update()
    cube = reader.GetOutputDataObject(0)
    x, y, elevation = np.transpose([cube.GetPoint(i) for i in range(CUBE.size)])
    found = [cube.GetPointData().GetArray("velocity").GetValue(i) for i in range(CUBE.size)]
    assert_allclose(found, velocity(x, y, -elevation))
