"""Logs, outlines, interfaces and grids that do not belong to the site are refused by name."""

import numpy as np
import pytest

import resolvex_ops as rx

FEET = 1 / 0.3048
LOG = np.column_stack([np.full(8, 41.0), np.arange(1.0, 17, 2), np.full(8, 1.0), np.full(8, 0.05)])
BOX = np.array([(30.0, 3), (60, 3), (60, 12), (30, 12)])
LINE = np.array([(0.0, 6), (50, 9), (92, 7)])


def line(height=0.0):
    x = np.arange(0.0, 96, 4)
    sources = np.repeat([(shot, -height) for shot in (2, 22, 46, 70, 90)], x.size, axis=0)
    receivers = np.tile(np.column_stack([x, 0 * x - height]), (5, 1))
    offsets = np.abs(receivers - sources)[:, 0]
    times = np.minimum(offsets / 0.6, 15 + offsets / 2.4)
    return rx.Picks(
        sources, receivers, times, 0.3, time_unit="ms", length_unit="m", elevation=height > 0
    )


def as_option(name, points):
    if name == "logs":
        return {name: np.column_stack([points, LOG[:, 2:]])}
    return {name: [(points, 1.5) if name == "regions" else points]}


@pytest.mark.parametrize(
    ("name", "points"), [("logs", LOG[:, :2]), ("regions", BOX), ("interfaces", LINE)]
)
@pytest.mark.parametrize(
    ("height", "change", "cause"),
    [
        (0, lambda p: np.add(p, (5000, 0)), "outside the model"),
        (0, lambda p: np.add(p, (0, 4000)), "outside the model"),
        (0, lambda p: p * (1, -1), "upside down"),
        (0, lambda p: p * 100, "another unit"),
        (0, lambda p: p * (1, 1000), "another unit"),
        (0, lambda p: p * FEET, "another unit"),
        (800, lambda p: (0, 800) - p * (-1, 1), "upside down"),
        (800, lambda p: p, "not from the ground"),
    ],
    ids=["aside", "deep", "upturned", "cm", "mm deep", "feet", "elevations", "from the ground"],
)
def test_points_that_miss_the_model(name, points, height, change, cause):
    with pytest.raises(rx.InputError, match=rf"{name}\[\d\].* {cause}"):
        rx.tomography(line(height), **as_option(name, change(points)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"logs": LOG * (1, 1, 1000, 1000)}, "logs is 1000.*another unit"),
        ({"logs": LOG * (1, 1, 1, 1000)}, "std of logs.*unit of the velocity"),
        ({"logs": LOG * (1, 1, 1, 0)}, "std of logs.*above 0"),
        ({"logs": LOG * (1, 1, -1, 1)}, "velocity of logs"),
        ({"logs": LOG * (1, 1, np.nan, 1)}, "logs"),
        ({"logs": LOG * (0.001, 0.001, 1, 1)}, "logs.*another unit"),
        ({"logs": LOG[:, :3]}, r"rows of \(x, depth, velocity, std\)"),
        ({"logs": "log.csv"}, "logs.*--logs"),
        ({"logs": LOG, "bounds": (1.5, 4)}, "logs.*outside bounds"),
        ({"regions": [(BOX, 1500)]}, r"regions\[0\] is 1500.*another unit"),
        ({"regions": [(BOX, 0)]}, r"velocity of regions\[0\]"),
        ({"regions": [(BOX / 1000, 1.5)]}, r"regions\[0\].*another unit"),
        ({"regions": [(BOX, 1), (BOX[[0, 2, 1, 3]], 1)]}, r"regions\[1\] crosses itself at"),
        ({"regions": [([(30, 2), (45, 7), (60, 12), (60, 2), (45, 7), (30, 12)], 1)]}, "crosses"),
        ({"regions": [([(30, 2), (60, 12), (60, 2), (45, 7), (30, 12)], 1)]}, "crosses"),
        ({"regions": [(BOX[:2], 1.5)]}, "at least 3 distinct points"),
        ({"regions": [BOX]}, r"pair \(outline, velocity\)"),
        ({"regions": [([(-9, -9), (110, -9), (110, 60), (-9, 60)], 1.5)]}, "regions.*whole model"),
        ({"interfaces": [LINE / 1000]}, r"interfaces\[0\].*another unit"),
        ({"interfaces": [BOX[[0, 2, 1, 3]]]}, r"interfaces\[0\] crosses itself"),
        ({"interfaces": [LINE[:1]]}, "at least 2 distinct points"),
        ({"interfaces": [LINE], "model": "layers"}, "layers find their own boundaries"),
        ({"grid": rx.Grid((48, 12), 2.0), "cell": 1}, "leave out cell and depth"),
        ({"grid": rx.Grid((20, 12), 2.0)}, "outside"),
        ({"grid": rx.Grid((48, 12), 2.0, (0, -24))}, "grid.*upside down"),
        ({"grid": rx.Grid((48, 12), 2000.0)}, "cells of grid are too large"),
        ({"grid": rx.Grid((48, 3, 12), 2.0)}, "grid has 3 axes"),
        ({"delays": "shots"}, "delays.*sources"),
        ({"delays": True}, "delays.*shift"),
        ({"anisotropy": 0.08}, "True or False"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_mistakes(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.tomography(line(), **options)
