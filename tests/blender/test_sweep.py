"""Modelled meshes through every task and source. `python -m tools.sweep` runs more of them."""

import pytest

from tools.sweep import sweep

# Between them, a small mesh of each family.
TEXT_WIREFRAME_BOOLEAN_KITBASH = [46, 11, 40, 62]
OTHERS = [45, 39, 32, 60, 43]


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [TEXT_WIREFRAME_BOOLEAN_KITBASH, OTHERS])
def test_every_step_ends_with_finite_values_or_a_refusal(seeds):
    outcomes = []
    for outcome in sweep(seeds):
        assert outcome.result != "failed", f"Seed {outcome.seed}, {outcome.step}: {outcome.detail}"
        outcomes.append(outcome)
    assert {outcome.seed for outcome in outcomes} == set(seeds)
    done = {outcome.step for outcome in outcomes if outcome.result == "done"}
    assert done == {outcome.step for outcome in outcomes}


def test_a_step_that_does_not_end_in_time_fails():
    (outcome,) = sweep([1], limit=1e-4)
    assert outcome.result == "failed" and "Timeout" in outcome.detail
