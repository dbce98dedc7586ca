"""The papers' experiments run, and their claims come out as `docs/method.md` says."""

import re
import runpy
import sys

import pytest

pytest.importorskip("matplotlib")


def nonlocal_needs_fewer_layers(*errors):
    local, other = errors[:10], errors[10:]
    return (
        sum(other) < 0.95 * sum(local) and local[-1] < local[0] / 20 and other[-1] < other[0] / 20
    )


def edits_boost(*contrast):
    image, mesh, cloud = contrast[:3], contrast[3:6], contrast[6:]
    rising = all(
        coarse <= medium <= fine and coarse < fine for coarse, medium, fine in (image, mesh, cloud)
    )
    return rising and image[2] > 1.4 and cloud[2] > 1.1


CLAIMS = {
    "helix": lambda noisy, best, layers, residual: best < noisy and residual < 0.1 * noisy,
    "nonlocal_error": nonlocal_needs_fewer_layers,
    "solver_energy": lambda *gaps: gaps[25] < gaps[22] < gaps[19],  # The three at scale 100.
    "discrepancy_stop": lambda noisy, stop, _, best, __: stop > noisy + 1 and stop > best - 1.5,
    "three_edits": edits_boost,
    "skeleton": lambda before, after: after < before,
}


@pytest.mark.parametrize("name", CLAIMS)
@pytest.mark.slow
def test_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "figure.png"), "--small"])
    runpy.run_module(f"examples.{name}", run_name="__main__")
    numbers = re.findall(r"\b\d[\d.]*(?:e[+-]\d+)?", capsys.readouterr().out)
    assert CLAIMS[name](*map(float, numbers))
    assert (tmp_path / "figure.png").stat().st_size > 5000
