"""The line on the map that stations follow."""

from typing import NamedTuple

import numpy as np

from ..core.types import Array


class Profile(NamedTuple):
    """A line on the map: where it starts, and its direction in degrees clockwise from +y."""

    x: float
    y: float
    azimuth: float

    @property
    def direction(self) -> Array:
        angle = np.radians(self.azimuth)
        return np.array([np.sin(angle), np.cos(angle)])

    def project(self, points: Array) -> Array:
        """Points (x, y, depth) as (distance along the line, depth)."""
        return np.column_stack([(points[:, :2] - self[:2]) @ self.direction, points[:, 2]])

    def place(self, points: Array) -> Array:
        """Points (distance along the line, depth) as (x, y, depth)."""
        return np.column_stack([self[:2] + np.outer(points[:, 0], self.direction), points[:, 1]])


class Line(NamedTuple):
    """The profile that fits stations best, and their distances ``along`` it and ``aside``."""

    profile: Profile
    centre: Array
    along: Array
    aside: Array

    def is_narrow(self, width: float) -> bool:
        """Whether the stations fill a strip that is at most this share of its length wide."""
        return bool(np.ptp(self.aside) <= width * np.ptp(self.along))


def fit_line(sources: Array, receivers: Array) -> Line:
    """The line through stations (x, y, depth), from the first toward rising x or y."""
    places = np.concatenate([sources, receivers])[:, :2]
    centre = places.mean(axis=0)
    places = places - centre
    direction = np.linalg.eigh(places.T @ places)[1][:, 1] if places.any() else np.eye(2)[0]
    direction = direction * np.sign(direction[np.argmax(np.abs(direction))])
    along, aside = places @ direction, places @ (direction[1], -direction[0])
    x, y = (np.round(centre + along.min() * direction, 6) + 0.0).tolist()
    return Line(
        Profile(x, y, float(np.degrees(np.arctan2(*direction)) % 360)), centre, along, aside
    )
