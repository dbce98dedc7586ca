import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from detail_layers.core import DetailLayersError
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from detail_layers.scene.worker.process import CannotStart, WorkerProcess
from tools import shapes


def job(side):
    pixels = np.random.default_rng(0).uniform(0.4, 0.6, (side, side, 4)).astype(np.float32)
    return Job("decompose", "IMAGE", Settings(), {"pixels": pixels})


def wait_for(condition):
    deadline = time.monotonic() + 300  # A first compile, on a busy machine.
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def test_the_child_gives_the_same_result_and_cleans_up():
    child = WorkerProcess(job(24))
    # Each process may have compiled the kernels itself, and they are free to round otherwise.
    assert np.allclose(wait_for(child.poll).layers, run(job(24)).layers, rtol=0, atol=1e-5)
    child.close()
    assert not child.folder.exists()


def test_its_errors_reach_the_parent():
    with pytest.raises(DetailLayersError, match="single pixel"):
        wait_for(WorkerProcess(job(1)).poll)


def test_a_dead_worker_is_reported():
    child = WorkerProcess(job(600))
    wait_for(lambda: child.poll() or child.loaded)
    child.processes[0].kill()
    with pytest.raises(DetailLayersError, match="worker process died") as caught:
        wait_for(child.poll)
    assert caught.type is DetailLayersError  # It might take Blender down too.


@pytest.mark.parametrize("program", ["missing-python", None])
def test_a_worker_that_cannot_start_says_why(program, monkeypatch):
    monkeypatch.setattr(sys, "executable", program)
    with pytest.raises(CannotStart, match=r"could not start \(.+\)"):
        WorkerProcess(job(2)).poll()


@pytest.mark.slow
def test_a_job_takes_over_the_warm_up_and_keeps_its_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("DETAIL_LAYERS_CACHE", str(tmp_path))
    child = WorkerProcess()
    wait_for(lambda: child.poll() or child.compiling)
    assert child.stage == "Decompose"
    child.give(job(1))
    with pytest.raises(DetailLayersError, match="single pixel"):
        wait_for(child.poll)
    assert len(child.processes) == 1 and not child.warm
    assert 1 <= len(list(tmp_path.iterdir())) < 10  # Decompose has dozens.


@pytest.mark.slow
def test_after_the_warm_up_a_job_compiles_nothing():
    child = WorkerProcess()
    wait_for(lambda: child.poll() or child.warm)
    child.close()
    points, faces = shapes.sphere(20_000, bumps=0.04)
    starts = np.arange(0, faces.size, 3)
    arrays = {"positions": points, "corner_vertices": faces.ravel(), "face_starts": starts}
    child = WorkerProcess(Job("decompose", "POSITION", Settings(), arrays))
    assert wait_for(child.poll).layers.any() and not child.compiling


@pytest.mark.slow
def test_the_command_says_once_that_it_compiles(tmp_path, monkeypatch):
    """The file is cut short, so only its reader is compiled."""
    monkeypatch.setenv("DETAIL_LAYERS_CACHE", str(tmp_path / "cache"))
    (tmp_path / "in.obj").write_text("v 0 0 0\nv 1 1\nf 1 2 3\n")
    script = "from detail_layers.cli import script; script()"
    command = [sys.executable, "-c", script, "enhance", "in.obj", "out.obj", "--fine", "2"]
    errors = [subprocess.run(command, cwd=tmp_path, capture_output=True).stderr for _ in range(2)]
    assert [error.count(b"note: Compiling") for error in errors] == [1, 0]


def test_closing_ends_a_run():
    child = WorkerProcess(job(600))
    wait_for(lambda: child.poll() or child.processes)
    child.close()
    assert child.processes[0].returncode not in (None, 0) and not child.folder.exists()


@pytest.mark.parametrize("until", ["running.processes", "running.fraction > 0"])
def test_the_worker_cleans_up_after_a_parent_that_crashes(tmp_path, until):
    (tmp_path / "job").write_bytes(b"".join(job(600).pieces()))
    script = f"""
import os, pathlib, sys, time
from detail_layers.core.tasks import job
from detail_layers.scene.worker import process
running = process.WorkerProcess(job.Job.load(pathlib.Path(sys.argv[1])))
while not ({until}):
    running.poll()
    time.sleep(0.01)
print(running.folder, flush=True)
os._exit(1)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "job"], capture_output=True, text=True
    )
    assert done.stdout.strip()
    assert wait_for(lambda: not Path(done.stdout.strip()).exists())


def test_a_worker_in_native_code_dies_with_its_parent(tmp_path):
    """A stand-in for SciPy never returns. It holds the parent's output open while it lives."""
    (tmp_path / "scipy.py").write_text(
        "import itertools; print('stuck', flush=True); sum(itertools.repeat(0))"
    )
    script = """
import sys, tempfile, time
from detail_layers.core.tasks import job, settings
from detail_layers.scene.worker import process
sys.path.insert(0, sys.argv[1])
tempfile.tempdir, tempfile.TemporaryFile = sys.argv[1], lambda: sys.stdout
running = process.WorkerProcess(job.Job("decompose", "IMAGE", settings.Settings(), {}))
running.poll()
time.sleep(60)
"""
    parent = subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE)
    assert parent.stdout.readline().strip() == b"stuck"
    parent.kill()
    parent.communicate(timeout=30)
    assert wait_for(lambda: not list(tmp_path.glob("detail-layers-*")))


def test_folders_that_a_power_cut_left_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    old, running, other = (tmp_path / f"detail-layers-{name}" for name in ("job-a", "job-b", "1.0"))
    for folder in (old, running, other):
        folder.mkdir()
    for folder in (old, other):
        os.utime(folder, (time.time() - 30 * 24 * 3600,) * 2)
    with pytest.raises(DetailLayersError):
        wait_for(WorkerProcess(job(1)).poll)
    assert not old.exists() and running.exists() and other.exists()


def test_odd_paths_and_messages_cross_over(tmp_path, monkeypatch):
    folder = tmp_path / "Пётр 彫刻"
    folder.mkdir()
    (folder / "numpy.py").write_text("raise ImportError(__file__)")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(sys, "path", [tmp_path, None, str(folder), *sys.path])
    with pytest.raises(CannotStart, match=r"ImportError: .*Пётр 彫刻"):
        wait_for(WorkerProcess(job(2)).poll)


@pytest.mark.parametrize("missing", ["numba", "pyamg"])
def test_a_library_that_cannot_load_is_named(missing, tmp_path):
    script = f"""
import sys
sys.modules["{missing}"] = None
from detail_layers import cli
sys.exit(cli.main(["enhance", sys.argv[1], sys.argv[2], "--fine", "2"]))
"""
    (tmp_path / "in.xyz").write_text("0 0 0\n1 1 1\n")
    files = [tmp_path / "in.xyz", tmp_path / "out.xyz"]
    ended = subprocess.run([sys.executable, "-c", script, *files], text=True, capture_output=True)
    assert ended.returncode == 1 and missing in ended.stderr and "Visual C++" in ended.stderr
