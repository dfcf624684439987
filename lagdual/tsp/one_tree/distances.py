"""Distance functions by name, and the positions by which the k-d tree bounds them from below."""

import math

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.tsp.one_tree import search as s

# Each has a norm, a rounding and a number of coordinates (None for any).
DISTANCES: dict[str, tuple[int, int, int | None]] = {
    "euclidean": (s.EUCLIDEAN, s.UNROUNDED, None),
    "manhattan": (s.MANHATTAN, s.UNROUNDED, None),
    "maximum": (s.MAXIMUM, s.UNROUNDED, None),
    "haversine": (s.GREAT_CIRCLE, s.UNROUNDED, 2),
    "EUC_2D": (s.EUCLIDEAN, s.NEAREST, 2),
    "EUC_3D": (s.EUCLIDEAN, s.NEAREST, 3),
    "MAN_2D": (s.MANHATTAN, s.NEAREST, 2),
    "MAN_3D": (s.MANHATTAN, s.NEAREST, 3),
    "MAX_2D": (s.MAXIMUM, s.NEAREST, 2),
    "MAX_3D": (s.MAXIMUM, s.NEAREST, 3),
    "CEIL_2D": (s.EUCLIDEAN, s.CEILING, 2),
    "ATT": (s.EUCLIDEAN, s.ATT, 2),
    "GEO": (s.GEO, s.CEILING, 2),
    "XRAY1": (s.XRAY1, s.NEAREST, 3),
    "XRAY2": (s.XRAY2, s.NEAREST, 3),
}
_TSPLIB_PI = 3.141592
_LARGEST = 1e100


def distance_named(name: str) -> str:
    for known in DISTANCES:
        if known.lower() == str(name).lower():
            return known
    raise InputError(f"the distance must be one of {', '.join(DISTANCES)}, not {name!r}")


def space_of(points: Floats, distance: str) -> s.Space:
    """The points, and positions in 3-D whose Euclidean distances bound theirs from below."""
    norm, rounding, width = DISTANCES[distance]
    if width not in (None, points.shape[1]):
        raise InputError(f"{distance} needs {width} coordinates, not {points.shape[1]}")
    if np.abs(points).max() > _LARGEST:
        raise InputError(f"a coordinate is beyond {_LARGEST:g}, where its square would overflow")
    slack = 0.5 if rounding == s.NEAREST else 0.0
    if norm == s.GEO:
        degrees = np.trunc(points)
        points = _TSPLIB_PI * (degrees + 5.0 * (points - degrees) / 3.0) / 180.0
        # The arc cosine is coarse near zero.
        position, slack = s.TSPLIB_RADIUS * _on_sphere(points), 1e-3
    elif norm == s.GREAT_CIRCLE:
        if np.abs(points[:, 0]).max() > 90:
            raise InputError("haversine needs the latitude first, and it must be within ±90")
        points = np.radians(points)
        position = s.MEAN_RADIUS * _on_sphere(points)
    elif norm in (s.XRAY1, s.XRAY2):
        # The first angle wraps around, so only its distance from a fixed one is a safe coordinate.
        folded = np.column_stack([np.abs(points[:, 0] % 360 - 180), points[:, 1:]])
        speeds = (1.25, 1.5, 1.15) if norm == s.XRAY2 else (1.0, 1.0, 1.0)
        position = 100 / math.sqrt(3) * folded / speeds
    else:
        position = _widest_axes(points)
        if norm == s.MAXIMUM:
            position /= math.sqrt(min(points.shape[1], 3))
        elif rounding == s.ATT:
            position /= math.sqrt(10)
    slack += 1e-13 * float(np.abs(position).max())
    return s.Space(norm, rounding, np.ascontiguousarray(points), position, slack)


def gives_integers(space: s.Space) -> bool:
    if space.norm in (s.MANHATTAN, s.MAXIMUM) and not (space.coordinates % 1).any():
        return True
    return space.rounding != s.UNROUNDED


def longest_distance(space: s.Space) -> float:
    """An upper bound on every distance."""
    if space.norm in (s.GEO, s.GREAT_CIRCLE):
        return math.pi * s.TSPLIB_RADIUS + 1
    extent = float(np.ptp(space.coordinates, axis=0).sum())
    return (100 * extent if space.norm >= s.XRAY1 else extent) + (space.rounding != s.UNROUNDED)


def _on_sphere(angles: Floats) -> Floats:
    latitude, longitude = angles.T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _widest_axes(points: Floats) -> Floats:
    if points.shape[1] > 3:
        points = points[:, np.argsort(-points.std(axis=0))[:3]]
    position = np.zeros((len(points), 3))
    position[:, : points.shape[1]] = points - points.min(axis=0)
    return position
