"""The same surface gives the same result however it was saved, and broken ones a sound result."""

import functools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detail_layers.core import DetailLayersError
from detail_layers.core.solvers import rof
from detail_layers.core.tasks import memory
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.settings import Settings
from tools import shapes
from tools.measures import rms
from tools.shapes import NO_FACES, change, solve

seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)


def boost(points, faces=NO_FACES, task="decompose", **options):
    return change(solve(task, points, faces, **options), fine=3, medium=3)


def assert_same(found, expected):
    assert rms(found - expected) <= 0.05 * rms(expected)


@pytest.fixture(scope="module")
def model():
    points, faces = shapes.sphere(3000, bumps=0.04)
    return points, faces, boost(points, faces)


@seeded
@given(
    seeds,
    st.integers(300, 1500),
    st.booleans(),
    st.sampled_from(["decompose", "denoise"]),
    st.floats(-6, 6),
)
def test_units_rotation_offset_and_order_do_not_matter(seed, count, cloud, task, power):
    random = np.random.default_rng(seed)
    points, faces = shapes.sphere(count, bumps=0.1, frequency=random.uniform(3, 8))
    points += random.normal(0, 0.5 / count**0.5, points.shape)
    faces = NO_FACES if cloud else faces
    order, turn = random.permutation(count), shapes.rotation(seed) * 10**power
    moved = (points[order] + random.uniform(-50, 50, 3)) @ turn
    if task == "decompose" or cloud:  # Rounding can tip the classifier of so small a mesh.
        moved = moved.astype(np.float32)
    found = boost(moved, np.argsort(order)[random.permutation(faces)], task)
    assert_same(found, boost(points, faces, task)[order] @ turn)


@seeded
@given(
    seeds,
    st.integers(2, 60),
    st.integers(0, 90),
    st.sampled_from(["decompose", "denoise", "simplify"]),
    st.booleans(),
)
def test_any_soup_gives_finite_layers_or_a_message(seed, count, face_count, task, colored):
    random = np.random.default_rng(seed)
    points = np.round(random.normal(size=(count, 3)) * random.choice([0, 1, 3, 1000], 3))
    faces = random.integers(0, count, (face_count * (seed % 3 > 0), 3))
    colors = np.round(random.uniform(size=(count, 3)), seed % 3) if colored else None
    try:
        layers = solve(task, points, faces, colors=colors, noise=0.1 * (seed % 2)).layers
    except DetailLayersError as error:
        assert "fewer than two" in str(error) or "zero length" in str(error)
    else:
        assert np.abs(layers).max() <= (2 if colored else 2 * np.ptp(points))


def test_a_regular_cloud_does_not_depend_on_how_ties_fall(random):
    points = shapes.plane(50)[0]
    colors = random.uniform(0.4, 0.6, points.shape)
    order = random.permutation(2500)
    found = boost((points @ shapes.rotation(1))[order], colors=colors[order])
    assert_same(found, boost(points, colors=colors)[order])


@pytest.mark.parametrize("gap", [0, 1e-7])
def test_unwelded_triangles_open_no_cracks(model, random, gap):
    points, faces, expected = model
    soup = points[faces.ravel()] + random.normal(0, gap, (faces.size, 3))
    found = boost(soup, np.arange(faces.size).reshape(-1, 3))
    assert_same(found, expected[faces.ravel()])
    assert len(np.unique(found, axis=0)) == len(points)


def test_mixed_winding_and_repeated_faces_do_not_matter(model):
    points, faces, expected = model
    faces = np.vstack([faces[::2], faces[1::2, ::-1], faces[:500, ::-1]])
    assert_same(boost(points, faces), expected)


def test_loose_vertices_stay_and_strays_disturb_nothing(model):
    points, faces, expected = model
    extra = np.vstack([points[:5], 1e5 + 1e3 * np.eye(3), [[np.nan, 0, 0], [np.inf, 0, 0]]])
    result = solve(
        "decompose", np.vstack([points, extra]), np.vstack([faces, [[3005, 3006, 3007]]])
    )
    found = change(result, fine=3, medium=3)
    assert_same(found[:3000], expected)
    assert not found[[3000, 3004, 3008, 3009]].any()
    assert result.warnings[0].startswith("2 points have non-finite")


def test_outliers_and_stacked_duplicates_do_not_disturb_a_cloud(model):
    points = model[0]
    found = boost(np.vstack([points, points[:900], [[40, 0, 0]], np.zeros((70_000, 3))]))
    assert_same(found[:3000], boost(points))
    assert np.array_equal(found[3000:3900], found[:900])
    assert not found[3900:].any()


@pytest.mark.parametrize("task", ["decompose", "denoise"])
def test_degenerate_elements_and_a_hub_give_no_spike(model, task):
    points, faces, _ = model
    points = np.vstack([points, [[0, 0, 0]]])
    points[faces[:40, 0]] = points[faces[:40, 1]]
    points[faces[100:140, 0]] = points[faces[100:140, 1:]].mean(axis=1)
    fins = np.column_stack([faces[::12, :2], np.full(len(faces[::12]), 3000)])
    result = solve(task, points, np.vstack([faces, fins]), noise=0.01)
    shift = result.layers.sum(axis=0)  # Unfolding slides vertices along the surface.
    assert np.abs(shift).max() < 0.2 and np.abs((shift * points).sum(axis=1)).max() < 0.12
    assert all(report["converged"] and report["iterations"] < 300 for report in result.solves)


def test_coarse_floats_get_a_warning(model):
    far = (model[0] + 1e5).astype(np.float32)
    assert "Shift the file's coordinates" in solve("decompose", far).warnings[0]


def test_inputs_without_detail():
    points, faces = shapes.plane(20)
    for result in (
        solve("decompose", points, faces),
        solve("decompose", points, colors=0 * points + 0.3),
    ):
        assert not result.layers.any()
        assert "No detail" in result.warnings[0]
    for count in (0, 1):
        with pytest.raises(DetailLayersError, match="fewer than two"):
            solve("decompose", np.zeros((count, 3)))


def test_a_solve_that_did_not_converge_becomes_a_warning(model, monkeypatch):
    capped = functools.partialmethod(rof.RofSolver.__init__, max_iterations=1)
    monkeypatch.setattr(rof.RofSolver, "__init__", capped)
    assert "did not converge" in solve("decompose", *model[:2]).warnings[0]


def test_an_unknown_task_or_source_is_an_error():
    with pytest.raises(DetailLayersError, match="Unknown task 'melt'"):
        solve("melt", np.eye(3))
    with pytest.raises(DetailLayersError, match="Unknown source 'UV'"):
        Job("denoise", "UV", Settings(), {})


@pytest.mark.parametrize("options", [{"neighbors": 100}, {"method": "papers", "layers": 23}])
def test_the_memory_estimate_follows_the_settings(model, options, monkeypatch):
    solve("decompose", model[0][:200], **options)  # Loading the kernels is no part of it.
    tracemalloc.start()
    solve("decompose", model[0], **options)
    peak = tracemalloc.get_traced_memory()[1] / len(model[0])
    tracemalloc.stop()
    each = memory.bytes_per_element("decompose", "POSITION", Settings(**options), is_cloud=True)
    assert each / 3 < peak < each
    monkeypatch.setattr(memory, "available_bytes", lambda: 2.3e9)
    memory.require_memory("decompose", "POSITION", 10**6, Settings(), is_cloud=True)
    with pytest.raises(DetailLayersError, match="fewer neighbors or layers"):
        memory.require_memory("decompose", "POSITION", 10**6, Settings(**options), is_cloud=True)


def test_a_job_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e9)
    memory.require_memory("decompose", "POSITION", 500_000, Settings())
    with pytest.raises(DetailLayersError, match=r"2\.0 GB are free"):
        memory.require_memory("decompose", "POSITION", 5_000_000, Settings())
