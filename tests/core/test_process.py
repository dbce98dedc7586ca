import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from detail_layers.core import DetailLayersError
from detail_layers.jobs.job import Job
from detail_layers.jobs.process import WorkerProcess
from detail_layers.jobs.runner import run
from detail_layers.jobs.settings import Settings


def job(side):
    pixels = np.random.default_rng(0).uniform(0.4, 0.6, (side, side, 4)).astype(np.float32)
    return Job("decompose", "IMAGE", Settings(), {"pixels": pixels})


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def test_the_child_gives_the_same_result_and_cleans_up():
    child = WorkerProcess(job(24))
    assert np.array_equal(wait_for(child.poll).layers, run(job(24)).layers)
    child.close()
    assert not child.folder.exists()


def test_its_errors_reach_the_parent():
    with pytest.raises(DetailLayersError, match="single pixel"):
        wait_for(WorkerProcess(job(1)).poll)


def test_a_dead_worker_is_reported():
    child = WorkerProcess(job(600))
    wait_for(lambda: child.poll() or child.processes)
    child.processes[0].kill()
    with pytest.raises(DetailLayersError, match="worker process died"):
        wait_for(child.poll)


def test_closing_ends_a_run():
    child = WorkerProcess(job(600))
    wait_for(lambda: child.poll() or child.processes)
    child.close()
    assert child.processes[0].returncode not in (None, 0) and not child.folder.exists()


def test_the_worker_cleans_up_after_a_parent_that_crashes(tmp_path):
    (tmp_path / "job").write_bytes(b"".join(job(1000).pieces()))
    script = """
import os, pathlib, sys
from detail_layers.jobs import job, process
running = process.WorkerProcess(job.Job.load(pathlib.Path(sys.argv[1])))
while not running.processes:
    running.poll()
print(running.folder, flush=True)
os._exit(1)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "job"], capture_output=True, text=True
    )
    assert done.stdout.strip()
    assert wait_for(lambda: not Path(done.stdout.strip()).exists())


@pytest.mark.parametrize("missing", ["numba", "pyamg"])
def test_a_library_that_cannot_load_is_not_fatal(missing):
    script = f"""
import sys
sys.modules["{missing}"] = None
from detail_layers import core
print(round(core.solve_rof(core.Graph.from_adjacency([[0, 1], [1, 0]]), [0, 1], 0.1).values[0], 2))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "0.2"
