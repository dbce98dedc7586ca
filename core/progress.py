"""What a running job tells its caller: progress, and notices for the user."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solvers.rof import Report

Progress = Callable[[str, float], None]


COMPILING = "Compiling for this computer. Later runs skip this."


class CompileProgress:
    """Passes on progress, and gives each kernel that is compiled meanwhile a stage of its own."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._fraction = progress, 0.0
        self.kernels = 0

    def __call__(self, stage: str, fraction: float) -> None:
        self._fraction = fraction
        self._progress(stage, fraction)

    def compiling(self) -> None:
        self.kernels += 1
        self._progress(f"Compiling part {self.kernels}", self._fraction)


class Reporter:
    """Passes on progress, and collects warnings and the reports of the solves."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress = progress
        self.warnings: list[str] = []
        self.reports: list[Report] = []

    def stage(self, name: str, fraction: float) -> None:
        if self._progress:
            self._progress(name, fraction)

    def span(self, name: str, start: float, end: float) -> Callable[[float], None]:
        """A callback that reports its own fraction as this stretch of the whole job."""
        return lambda fraction: self.stage(name, float(start + fraction * (end - start)))

    def part(self, start: float, end: float) -> Reporter:
        """A reporter for this stretch of the job, which collects into this one."""
        part = Reporter(lambda name, fraction: self.span(name, start, end)(fraction))
        part.warnings, part.reports = self.warnings, self.reports
        return part

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def solved(self, reports: Iterable[Report]) -> None:
        for report in reports:
            self.reports.append(report)
            if not report.converged:
                self.warn(
                    "A solve did not converge, so the layers are less exact than usual. "
                    "Try a smaller largest size or first scale, or other weights."
                )
