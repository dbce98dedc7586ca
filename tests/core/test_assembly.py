"""The assembly's geometry, against SciPy and against cases whose answer is plain."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from detail_layers.core.tasks.assembly.seams import agreeing_normals, coincident, touching_sets


@pytest.mark.parametrize("gap", [0, 0.05, 0.12])
def test_coincident_points_are_the_components_within_the_gap(gap):
    points = np.random.default_rng(0).uniform(size=(300, 3))
    points = np.vstack([points, points[:50], [[np.nan, 0, 0], [np.inf, 0, 0]]])
    expected = connected_components(cdist(points, points) <= gap)[1]
    labels = coincident(points, gap)
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)


def square(x, y):
    corners = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float) + np.array([x, y, 0])
    return np.stack([corners, np.roll(corners, 1, axis=0)], axis=1)


def test_tiles_touch_at_an_edge_or_a_corner_or_by_a_link():
    cloud = np.empty((0, 2, 3))
    borders = [square(0, 0), square(9, 9), square(2, 1), cloud, square(1, 0), square(5, 5)]
    assert touching_sets(borders) == [[0, 2, 4], [1], [3], [5]]
    assert touching_sets(borders, [[5, 1]]) == [[0, 2, 4], [1, 5], [3]]


def test_a_seam_within_a_tile_is_no_border():
    closed = np.vstack([square(0, 0), square(0, 0)[:, ::-1]])
    assert touching_sets([closed, square(1, 0)]) == [[0], [1]]


def test_normals_agree_with_the_first_at_their_place_and_form_no_chain():
    angles = np.radians([0, 0.8, 1.6, 2.0, 0.1])
    normals = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    assert agreeing_normals(np.array([7, 7, 7, 7, 3]), normals).tolist() == [0, 0, 2, 2, 4]
