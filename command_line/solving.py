"""Running a command's job on plain arrays, and the report of each stack."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.gains import BANDS, HIGHEST_GAIN, LOWEST_GAIN, overridden, require_in_range
from ..core.progress import Progress
from ..formats.editing.problem import Problem, Unsuitable
from ..jobs import runner
from ..jobs.job import Job, Result
from ..jobs.memory import require_memory
from ..jobs.settings import Settings
from .arguments import COMMANDS

if TYPE_CHECKING:
    from bpy.types import Image, Object

Report = dict[str, Any]  # A file's part of what `--json` prints.


class Run:
    """A command at work on one file. It is the `Solver` for what is edited without Blender."""

    def __init__(self, options: Namespace, progress: Progress, report: Report) -> None:
        self.options, self.progress, self.report = options, progress, report
        self.command, self.source = COMMANDS[options.command], options.source.upper()

    def warn(self, *warnings: str) -> None:
        self.report["warnings"] = list(dict.fromkeys([*self.report["warnings"], *warnings]))

    def note(self, name: str, **info: Any) -> None:
        """Report a stack, by the fields of `api.StackInfo`."""
        self.report["stacks"].append({"name": name, **info})
        self.warn(*info["warnings"])

    def arrays(self, problem: Problem) -> dict[str, Array]:
        """Those of the job."""
        return problem.arrays

    def solve(self, target: Object | Image, **more: object) -> Object | Image:
        """The same task on Blender's data. Returns what holds the mix."""
        from .. import api

        task, settings = getattr(api, self.command.task.name), self.options.settings
        return task(target, self.source, progress=self.progress, **settings, **more).target

    def __call__(self, problem: Problem) -> tuple[Result, Array]:
        task, settings = self.command.task, Settings(**self.options.settings)
        settings = replace(settings, noise=settings.noise / problem.unit)
        arrays = self.arrays(problem)
        job = Job(task.name, problem.source, settings, arrays, problem.encoding, problem.alpha)
        is_cloud = len(problem.arrays.get("edges", [0])) == 0
        loaded = {}
        if (pixels := arrays.get("pixels")) is not None:  # The file's own samples exist as well.
            loaded = {"sample_bytes": pixels.itemsize, "held": 2 * pixels.nbytes}
        try:
            require_memory(task.name, problem.source, problem.count, settings, is_cloud, **loaded)
            result = runner.run(job, self.progress)
        except DetailLayersError as error:
            raise Unsuitable(error) from error
        # After Denoise within Decompose, the last layer is the correction.
        count = len(result.bands) - (result.bands[-1] == "noise")
        sizes, bands = result.sizes[:count], result.bands[:count]
        gains = self._gains(job, bands, result.space)
        word = "Layer" if job.source == "IMAGE" else "Detail"
        titles = [f"{word} {number}" for number in range(count, 0, -1)]
        self.note(
            problem.name,
            source=job.source,
            task=task.name,
            names=[
                "Color " * (job.source == "COLOR") + title
                for title in (titles if task.has_gains else [task.title])
            ],
            sizes=sizes,
            bands=bands,
            gains=gains["gain"],
            chroma=gains.get("chroma"),
            noise=result.noise * problem.unit,
            converged=all(solve["converged"] for solve in result.solves),
            solves=result.solves,
            warnings=result.warnings,
        )
        chroma = gains.get("chroma", gains["gain"])
        factors = np.full((len(result.bands), 3), self._strength())
        factors[:count] = np.transpose([gains["gain"], chroma, chroma]) - task.rest
        return result, factors

    def _strength(self) -> float:
        strength = self.options.mix.get("strength", 1.0)
        lowest, highest = LOWEST_GAIN - 1, HIGHEST_GAIN - 1
        if not lowest <= strength <= highest:
            raise DetailLayersError(f"The strength is {strength}. Use {lowest:g} to {highest:g}.")
        return float(strength)

    def _gains(self, job: Job, bands: list[str], space: str) -> dict[str, list[float]]:
        """What `api.set_gains` would make of the options on a new stack."""
        mix = self.options.mix
        channels = ("gain", "chroma") if space == "OKLAB" else ("gain",)
        start = 1.0 if self.command.task.has_gains else 1 + self._strength()
        gains: dict[Any, list[float]] = dict.fromkeys(channels, [start] * len(bands))
        if "preset" in mix:
            from ..scene.stacks import presets  # Blender knows where the user's are.

            record = SimpleNamespace(settings=asdict(job.settings))
            stack = SimpleNamespace(
                bands=bands, channels=channels, source=job.source, record=record
            )
            gains = presets.preset_gains(cast(Any, stack), mix["preset"])
        by_band = {band: mix[band] for band in BANDS if band in mix}
        gains = overridden(gains, bands, mix.get("gains"), by_band, mix.get("chroma"))
        require_in_range(gains)
        return gains
