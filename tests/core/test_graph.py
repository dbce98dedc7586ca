import numpy as np
import pytest
from scipy import sparse

from detail_layers import core
from detail_layers.core.graph import gradient_matrix
from detail_layers.core.weld import weld

SQUARE = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 3.0]])


@pytest.mark.parametrize(
    ("kind", "weight"),
    [
        ("inverse_distance", 1 / 2.0001),
        ("inverse_square", 1 / 4.0001),
        ("inverse_one_plus", 1 / 3),
        ("gaussian", np.exp(-1)),
        ("uniform", 1),
    ],
)
def test_weights_of_a_quad(kind, weight):
    matrix = core.Graph.from_faces(SQUARE, [[0, 1, 2, 3]], kind).adjacency.toarray()
    assert matrix[0] == pytest.approx([0, weight, 0, weight, 0])
    assert (matrix == matrix.T).all()


def test_a_side_shared_by_mixed_faces_counts_once():
    graph = core.Graph.from_faces(SQUARE, [[0, 1, 2, 3], [3, 2, 4]], "uniform")
    assert graph.adjacency.nnz == 12
    assert graph.adjacency.max() == 1


def test_repeated_entries_add_up_and_leave_the_given_matrix_alone():
    given = sparse.csr_matrix(([1.0, 2, 4, 3, 4], [2, 1, 1, 0, 0], [0, 3, 4, 5]), (3, 3))
    graph = core.Graph(given)
    assert graph.adjacency.nnz == 4 and list(graph.adjacency[0].data) == [6, 1]
    assert list(given.indices) == [2, 1, 1, 0, 0]


def test_nearest_neighbours_match_brute_force(random):
    points = random.normal(size=(80, 3))
    ranks = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1).argsort(axis=1)
    linked = (ranks >= 1) & (ranks <= 10)
    assert ((core.Graph.from_points(points).adjacency.toarray() > 0) == (linked | linked.T)).all()


def test_k_above_the_point_count_links_all():
    assert core.Graph.from_points(SQUARE, k=50).adjacency.nnz == 20


def test_divergence_is_the_adjoint_of_the_gradient(graph, random):
    weights = graph.adjacency.toarray()
    u, p = random.normal(size=61), random.normal(size=(61, 61))
    divergence = (np.sqrt(weights) * (p - p.T)).sum(axis=1)  # jmiv2013 eq. 20
    assert (gradient_matrix(graph) @ u) @ p[weights > 0] == pytest.approx(-u @ divergence)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.Graph.from_adjacency([[0, 1], [2, 0]]), "not symmetric"),
        (lambda: core.Graph.from_adjacency([[0, -1], [-1, 0]]), "negative"),
        (lambda: core.Graph.from_adjacency(np.ones((2, 3))), "square"),
        (lambda: core.Graph.from_edges(SQUARE, [[0, 9]]), "missing vertex"),
        (lambda: core.Graph.from_points(SQUARE * np.nan), "NaN"),
        (lambda: core.Graph.from_points(SQUARE, weights="cotangent"), "Unknown weights"),
    ],
)
def test_bad_graphs_are_refused(call, message):
    with pytest.raises(core.DetailLayersError, match=message):
        call()


def test_weld_keeps_the_first_of_each_group_in_order():
    first, group = weld(np.array([[1, 2], [0.0, 5], [1, 2], [-0.0, 5], [2, 1]]))
    assert (list(first), list(group)) == ([0, 1, 4], [0, 1, 0, 1, 2])
