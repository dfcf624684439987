"""Coordinates for drawing the cities."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.files.city_data import CityData


def places_of(data: CityData, pairs: Ints, x: Floats) -> Floats:
    """The cities' own coordinates, or else a circle in an order that follows the solution x."""
    count, places = len(data.labels), data.drawn_at
    if places is not None and places.are_degrees:
        latitude, longitude = places.points.T[:2]
        # The map is cut in the widest empty stretch, so that few edges cross its border.
        eastward = np.sort(longitude % 360)
        west = eastward[np.diff(eastward, prepend=eastward[-1] - 360).argmax()]
        return np.c_[(longitude % 360 - west) % 360 * np.cos(np.radians(latitude.mean())), latitude]
    if places is not None:
        return np.c_[places.points, np.zeros(count)][:, :2]
    angle = 2 * np.pi * np.argsort(_walk(count, pairs, x)) / count
    return np.c_[np.sin(angle), np.cos(angle)]


def _walk(count: int, pairs: Ints, x: Floats) -> Ints:
    from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

    graph = sp.csr_matrix((2 - x, tuple(pairs.T)), (count, count))
    order = depth_first_order(minimum_spanning_tree(graph), 0, False, False)
    return np.append(order, np.setdiff1d(np.arange(count), order))
