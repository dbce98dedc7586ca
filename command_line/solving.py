"""Running a command's job on plain arrays, and the report of each stack."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..core.tasks import runner
from ..core.tasks.assembly.layers import Layout
from ..core.tasks.assembly.sliders import Sliders
from ..core.tasks.job import Job, Result
from ..core.tasks.memory import require_memory
from ..core.tasks.printing import job_after
from ..core.tasks.settings import Settings
from .arguments import COMMANDS
from .formats.editing.problem import Problem, Unsuitable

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
        """The arrays of the job for a problem."""
        return problem.arrays

    def solve(self, target: Object | Image, **more: object) -> Object | Image:
        """The same task on Blender's data. Returns what holds the mix."""
        from .. import api

        task, settings = getattr(api, self.command.task.name), self.options.settings
        return task(target, self.source, progress=self.progress, **settings, **more).target

    def result(self, problem: Problem) -> tuple[Job, Result]:
        task, settings = self.command.task, Settings(**self.options.settings)
        arrays = self.arrays(problem)
        job = Job(task.name, problem.source, settings, arrays, problem.encoding, problem.alpha)
        is_cloud = len(problem.arrays.get("edges", [0])) == 0
        loaded = {}
        if (pixels := arrays.get("pixels")) is not None:  # The file's own samples exist as well.
            loaded = {"sample_bytes": pixels.itemsize, "held": 2 * pixels.nbytes}
        try:
            require_memory(task.name, problem.source, problem.count, settings, is_cloud, **loaded)
            return job, runner.run(job, self.progress)
        except DetailLayersError as error:
            raise Unsuitable(error) from error

    def __call__(self, problem: Problem) -> tuple[Result, Array]:
        job, result = self.result(problem)
        layout = Layout.of(job, result)
        mix = dict(self.options.mix)
        nozzle, sliders = mix.pop("nozzle", None), Sliders.of_new_stack(layout)
        if nozzle is not None:
            fit = self._fit(job, result, nozzle, sliders.moved(strength=mix.get("strength")))
            sliders = sliders.moved(gains=fit.arrays["gains"].tolist())
        sliders = sliders.moved(preset_folders=_preset_folders(), **mix)
        layers = layout.layers[: len(layout.bands)]
        gains = sliders.with_correction()
        self.note(
            problem.name,
            source=job.source,
            task=job.task,
            names=[layer.name for layer in layers],
            sizes=[layer.size for layer in layers],
            bands=layout.bands,
            gains=gains["gain"][: len(layers)],
            chroma=gains["chroma"][: len(layers)] if "chroma" in gains else None,
            noise=result.noise,
            converged=all(solve["converged"] for solve in result.solves),
            solves=result.solves,
            warnings=result.warnings,
            strength=sliders.strength,
        )
        if nozzle is None:
            return result, sliders.factors()
        # Where the gains would do harm, those of 1 stay, as in Blender's region.
        plain = replace(sliders, gains=layout.uniform(1)).factors()
        kept, whole = (
            np.einsum("ki,kni->ni", own, result.layers) for own in (plain, sliders.factors())
        )
        return replace(result, layers=kept + fit.layers * (whole - kept)), np.ones((1, 3))

    def _fit(self, job: Job, result: Result, nozzle: float, sliders: Sliders) -> Result:
        try:
            fit = runner.run(job_after(job, result, nozzle, sliders.strength), self.progress)
        except DetailLayersError as error:
            raise Unsuitable(error) from error
        result.warnings, result.solves = result.warnings + fit.warnings, result.solves + fit.solves
        return fit


def _preset_folders() -> Iterator[Path]:
    """Only Blender knows the user's folders. As a generator, this loads it only for a preset."""
    from ..scene import preset_folders

    yield from preset_folders.all_folders()
