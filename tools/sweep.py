"""Run every task on every source of seeded modelled meshes: `python -m tools.sweep 0 300`.

Each step must end with finite values, or with a refusal that changes nothing. The steps that do
not, or that take long, are printed with their seed. The exit code is 1 if any failed.

The work is done in a child process, so a hang or a crash is one more failure.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
LIMIT = 300.0  # Seconds for one step. The first may have to compile.


@dataclass
class Outcome:
    """`result` is "done", "refused" or "failed". `detail` is the refusal or the traceback."""

    seed: int
    model: str
    step: str
    result: str
    detail: str = ""
    seconds: float = 0.0


def sweep(seeds: Sequence[int], limit: float = LIMIT) -> Iterator[Outcome]:
    """After a hang or a crash, it goes on with the next seed."""
    left = list(seeds)
    while left:
        with tempfile.TemporaryDirectory() as folder:
            last = None
            for last in _child(left, limit, Path(folder)):
                yield last
        has_died = last is not None and last.step.endswith("(the process ended)")
        left = left[left.index(last.seed) + 1 :] if last and has_died else []


def _child(seeds: list[int], limit: float, folder: Path) -> Iterator[Outcome]:
    """`tools.sweep_steps` prints each step before it starts, as failed, and again when it ends."""
    command = [sys.executable, "-m", "tools.sweep_steps", str(folder), str(limit), *map(str, seeds)]
    current = Outcome(seeds[0], "", "start", "failed")
    with (
        (folder / "errors").open("w+") as errors,
        subprocess.Popen(
            command, cwd=ROOT, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as child,
    ):
        try:
            for line in child.stdout or ():
                kind, _, fields = line.partition(" ")
                if kind in ("BEGIN", "END"):
                    current = Outcome(**json.loads(fields))
                if kind == "END":
                    yield current
            code = child.wait()
        finally:
            child.kill()
        if code:
            errors.seek(0)
            step = f"{current.step} (the process ended)"
            yield Outcome(current.seed, current.model, step, "failed", errors.read()[-4000:])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("end", type=int, help="the seed after the last")
    parser.add_argument("--slow", type=float, default=5, help="print steps over this many seconds")
    parser.add_argument("--limit", type=float, default=LIMIT, help="seconds that count as a hang")
    arguments = parser.parse_args()
    counts: Counter[str] = Counter()
    refusals: Counter[str] = Counter()
    for outcome in sweep(range(arguments.first, arguments.end), arguments.limit):
        counts[outcome.result] += 1
        title = f"seed {outcome.seed} ({outcome.model}), {outcome.step}"
        if outcome.result == "failed":
            print(f"FAILED {title}\n{outcome.detail}", flush=True)
        elif outcome.seconds > arguments.slow:
            print(f"SLOW {title}: {outcome.seconds:.0f} s", flush=True)
        if outcome.result == "refused":
            refusals[outcome.detail] += 1
    for message, count in refusals.most_common():
        print(f"{count} refused: {message}")
    print(", ".join(f"{counts[result]} {result}" for result in ("done", "refused", "failed")))
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
