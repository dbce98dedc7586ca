"""The table of tasks. This module is light enough to import at start-up.

The operators, the panels, the command line and the memory estimate all read it. What a task
computes needs SciPy, so it stands under the task's name in `positions` and in `color.methods`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

TaskName = Literal[
    "decompose",
    "denoise",
    "simplify",
    "transfer",
    "bake",
    "emboss",
    "fit_to_printer",
    "select_outliers",
    "relief",
]


@dataclass(frozen=True)
class Task:
    """`options`, `position_options` and `advanced` name the `Settings` that this task alone reads.

    A task that `has_gains` makes many layers. Denoise and Simplify make one, a correction that has
    a strength.
    """

    name: TaskName
    summary: str
    options: tuple[str, ...]
    position_options: tuple[str, ...] = ()
    advanced: tuple[str, ...] = ()
    has_gains: bool = False
    takes_layers: bool = False  # It starts from layers or maps, and has its own interface.
    selects: bool = False  # It makes a selection, and no layers.
    rest: float = 1.0  # The gain at which a layer leaves the object as it was.
    measures_noise: bool = False
    can_denoise_first: bool = False  # It reads the setting `denoise`.
    bytes_per_vertex: int = 1800  # With the default settings, and a margin over the measured peak.

    @property
    def title(self) -> str:
        return self.name.title()

    @property
    def operator(self) -> str:
        return f"detail_layers.{self.name}"


DECOMPOSE = Task(
    "decompose",
    "Split into layers from coarse form to fine grain, each with a live slider",
    options=("largest_size",),
    position_options=("keep_creases",),
    advanced=(
        "method",
        "coupled",
        "image_weights",
        "layers",
        "first_scale",
        "first_scale_rule",
        "ratio",
    ),
    has_gains=True,
    can_denoise_first=True,
)
DENOISE = Task(
    "denoise",
    "Measure the noise and take it away, with a live strength slider",
    options=("noise",),
    position_options=("kind",),
    measures_noise=True,
    bytes_per_vertex=3000,
)
SIMPLIFY = Task(
    "simplify",
    "Gather vertices into facets or colors into flat patches, with a live strength slider",
    options=("size", "p"),
    bytes_per_vertex=2100,
)
TRANSFER = Task(
    "transfer",
    "Give the active object the relief of the other selected one, as live layers",
    options=(),
    has_gains=True,
    takes_layers=True,
    rest=0.0,
)
BAKE = Task(
    "bake",
    "Write the layers and the color into normal, displacement, cavity and color maps",
    options=(),
    takes_layers=True,
)
EMBOSS = Task(
    "emboss",
    "Make a denser copy that has the relief of its normal, bump or height maps, as live layers",
    options=(),
    has_gains=True,
    takes_layers=True,
    rest=0.0,
    bytes_per_vertex=2600,  # Of the new mesh.
)
FIT_TO_PRINTER = Task(
    "fit_to_printer",
    "Drop the layers that are too fine to print, and raise those just above that until they show",
    options=(),
    takes_layers=True,
)
SELECT_OUTLIERS = Task(
    "select_outliers",
    "Select the stray points and small floating clumps of a cloud",
    options=(),
    selects=True,
)
RELIEF = Task(
    "relief",
    'Write the true height of the relief into the attribute "relief", for nodes and exporters',
    options=(),
    takes_layers=True,
)

TASKS: dict[TaskName, Task] = {
    task.name: task
    for task in (
        DECOMPOSE,
        DENOISE,
        SIMPLIFY,
        TRANSFER,
        BAKE,
        EMBOSS,
        FIT_TO_PRINTER,
        SELECT_OUTLIERS,
        RELIEF,
    )
}
# The tasks that make layers from the source alone. They share their buttons and options.
SOLVES = [task for task in TASKS.values() if not (task.takes_layers or task.selects)]
