"""However the installed command ends, it leaves no process and no unfinished file."""

import os
import signal
import subprocess
import sys
import time

import pytest

# It finishes one output, and stops in the middle of a second that is to replace a file.
COMMAND = """
import itertools, os, pathlib, tempfile
from detail_layers import cli

def pieces():
    yield b"half"
    tempfile.mkdtemp()
    print("writing", flush=True)
    {}

def main():
    from detail_layers.command_line.formats.side_files import Output
    Output(pathlib.Path("first.ply"), content=b"whole").commit()
    Output(pathlib.Path("second.ply"), content=pieces()).commit()

cli.main = main
cli.script()
"""
NATIVE_LOOP = "sum(itertools.repeat(0))"


@pytest.fixture
def start(tmp_path):
    """Afterwards, it checks that only the finished output is new."""
    (tmp_path / "temp").mkdir()
    (tmp_path / "second.ply").write_bytes(b"old")

    def start(statement):
        process = subprocess.Popen(
            [sys.executable, "-c", COMMAND.format(statement)],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path / "temp")},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        assert process.stdout.readline() == "writing\n"
        return process

    yield start
    assert {path.name for path in tmp_path.rglob("*")} == {"temp", "first.ply", "second.ply"}
    assert (tmp_path / "first.ply").read_bytes() == b"whole"
    assert (tmp_path / "second.ply").read_bytes() == b"old"


@pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("to_group", [False, True])
def test_a_signal_ends_it_inside_native_code(start, number, to_group):
    process = start(NATIVE_LOOP)
    (os.killpg if to_group else os.kill)(process.pid, number)
    assert process.communicate(timeout=30) == ("", "error: interrupted\n")
    assert process.returncode == 130


def test_a_kill_leaves_nothing_behind(start, tmp_path):
    process = start(NATIVE_LOOP)
    process.kill()
    process.communicate(timeout=30)  # The pipes stay open while the child lives.
    deadline = time.monotonic() + 30
    while any((tmp_path / "temp").iterdir()):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_crash_is_a_failure_in_words(start):
    process = start("os._exit(77)" if sys.platform == "win32" else "os.kill(os.getpid(), 9)")
    assert "crashed or was killed" in process.communicate(timeout=30)[1]
    assert process.returncode == 1
