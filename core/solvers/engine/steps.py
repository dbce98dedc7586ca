"""What the solvers ask of an engine."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ...arrays import Array

LANES = 4  # The channels that the compiled steps hold in one register.


class Steps(ABC):
    """The state of ADMM on `z = ∇u`, and the steps that change it.

    The edge state is `t = z + y`, with `y = s·t` for one share `s` per vertex. `L = ½∇ᵀ∇` is the
    graph Laplacian, and a penalty ρ enters as `mass = 1/(2ρ)`. Vertex arrays are in the engine's
    own order and may have extra zero columns; `pack` and `unpack` convert.

    With the graph's areas `A` and widths `W`, `mass` stands for `mass·A`, `threshold` and `knee`
    for themselves times `W`, and norms over the vertices are weighted by `A`.
    """

    signal: Array
    values: Array
    right: Array
    step: Array
    knee = 0.0  # The slope below which the variation `J` is quadratic: Huber's function.
    paces: tuple[float, ...] = (1.0,)  # The factors, in turn, with which repeated solves do best.

    @abstractmethod
    def pack(self, columns: Array, factor: float = 1.0) -> Array:
        """A float64 copy of `(n, channels)` values in the engine's layout, times `factor`."""

    @abstractmethod
    def unpack(self, packed: Array, factor: float = 1.0, out: Array | None = None) -> Array:
        """The other way, into a contiguous float64 `out` if one is given."""

    @abstractmethod
    def blend(self, out: Array, keep: float, other: Array, factor: float) -> float:
        """Set `out = keep·out + factor·other`, for packed arrays, and return its norm."""

    @abstractmethod
    def advance(self, mass: float, pace: float = 1.0) -> tuple[Array, Array]:
        """Add `pace · step` to `values`, clear it, and set `right = mass · (signal − values)`.

        Returns the squared norms of the step and of `signal − values`, per column.
        """

    @abstractmethod
    def shrink(self, threshold: float, fresh: float, primal: float, dual: float) -> Array:
        """Set `t = fresh·∇u + primal·z + dual·y` and `s = threshold / max(‖t‖, threshold + knee)`.

        Adds `½∇ᵀ(z − y − ∇u)` to `right`. Returns the total variation of `values` per column, or
        the joint one in every column when coupled.
        """

    @abstractmethod
    def set_source(self, source: Array) -> None:
        """Set `right = source`."""

    @abstractmethod
    def subtract_laplacian(self, values: Array) -> None:
        """Subtract `L · values` from `right`."""

    @abstractmethod
    def solve(self, mass: float) -> None:
        """Bring `step` from zero close to the solution of `(mass + L) step = right`."""

    @abstractmethod
    def audit(self, threshold: float) -> tuple[Array, Array]:
        """The Fenchel gap `J(u) + J*(p) − ⟨∇u, p⟩`, and `A⁻¹∇ᵀp`.

        `p` is the feasible dual `W·t / max(‖t‖, threshold + knee)`. The gap is per column like
        the result of `shrink`. The next call may reuse the second array.
        """
