"""Newton's method for the weights that give each cell its target volume."""

import numpy as np

from magmpi.arrays import Floats, squared_lengths
from magmpi.errors import ConvergenceError
from magmpi.geometry.diagram import Diagram
from magmpi.parallel import mpi
from magmpi.transport import local
from magmpi.transport.linear import solve_laplacian

ROUNDING = 1e-11  # a relative volume error that is only noise
MAX_ITERATIONS = 1000
MAX_FAST_ITERATIONS = 100
VANISHED, REVIVED = 0.03, 0.3  # shares of a cell's usual volume
REVIVAL_ROUNDS = 60  # a revived cell may crush another, and a round leaves about two thirds


class Newton:
    """The iteration's state. Every method is collective, and leaves the diagram exact."""

    def __init__(self, diagram: Diagram, targets: Floats, tolerance: float) -> None:
        self.diagram = diagram
        self.comm = diagram.comm
        self.targets = targets
        self.tolerance = tolerance
        self.weights: Floats = np.zeros(len(targets))
        self.iterations = 0
        self.error = np.inf  # the worst cell's, relative to its target
        self._warm = False

    def solve_damped(self) -> None:
        """The paper's method: Kitagawa, Merigot and Thibert's damped Newton, from zero weights."""
        self._move_to(self.weights)
        self._require_cells()
        floor = self._floor()
        while self._unfinished(1 - self.iterations):
            if self.iterations == MAX_ITERATIONS:
                raise self._failure(f"{MAX_ITERATIONS} iterations were not enough")
            self._damped_step(floor)

    def solve_fast(self, *, warm: bool, steps_owed: int) -> None:
        """From the present weights: full steps on the cells' sizes, then local ones."""
        self._warm = warm
        self._move_to(self.weights)
        if warm:
            self._revive(self.targets)
        self._require_cells()
        while self._unfinished(steps_owed - self.iterations):
            if self.iterations >= MAX_FAST_ITERATIONS:
                raise self._failure(f"{MAX_FAST_ITERATIONS} iterations were not enough")
            if not self._size_step():
                self._damped_step(self._floor())
            if self.iterations >= steps_owed:
                self._finish_locally()

    def cost(self) -> float:
        """Kantorovich's dual value, which errs only at second order in the volumes' errors."""
        diagram = self.diagram
        moved = diagram.volumes * (squared_lengths(diagram.offsets) + diagram.kernel.spreads)
        return float(
            mpi.total(self.comm, np.sum(moved + self.weights * (self.targets - diagram.volumes)))
        )

    def _unfinished(self, steps_owed: int) -> bool:
        """Where all cells start within the tolerance, their smooth errors are the whole force."""
        return not self.error < self.tolerance or (steps_owed > 0 and self.error > ROUNDING)

    def _require_cells(self) -> None:
        if mpi.smallest(self.comm, self.diagram.volumes) == 0:
            raise self._failure("cells of the starting diagram are empty")

    def _damped_step(self, floor: float) -> None:
        start, norm = self.weights, self._norm(self.targets - self.diagram.volumes)
        step = self._direction(self.targets - self.diagram.volumes, 1e-3)
        # The step that the proof allows shrinks with the smallest cell.
        least = max(1e-6 * floor * self.diagram.halo.global_count, 1e-30)
        for halvings in range(int(-np.log2(least))):
            alpha = 0.5**halvings
            if self._move_to(start + alpha * step, floor) and (
                self._norm(self.targets - self.diagram.volumes) <= (1 - alpha / 2) * norm
                or self.error < min(ROUNDING, self.tolerance)
            ):
                return
        raise self._failure("no step makes progress")

    def _size_step(self) -> bool:
        """Returns False, with nothing changed, if no fair part of the step is an improvement."""
        start, misfit = self.weights, self._misfit()
        # Long waves converge last, and in the linear regime they are a tiny part of the residual.
        rtol = float(np.clip(3 * misfit, 1e-4, 0.03))
        # After a warm start tiny cells are few, and cheaper to revive than to solve for.
        step = self._direction(self._balanced_residual(), rtol, VANISHED if self._warm else 0)
        before = np.minimum(self.diagram.volumes, self.targets)
        for alpha in (1, 0.5, 0.25, 0.125):
            self._move_to(start + alpha * step)
            if self._revive(before) and self._misfit() <= (1 - alpha / 4) * misfit:
                return True
        self._move_to(start)
        return False

    def _finish_locally(self) -> None:
        """Take steps that touch few cells, for as long as they make good progress."""
        while not self.error < self.tolerance:
            step = local.step(self.diagram, self.targets, self.tolerance)
            if step is None:
                return
            start, excess = self.weights, self._excess()
            self._move_to(start + step)
            if not (self._revive(self.targets) and self._excess() < 0.9 * excess):
                self._move_to(start)
                return

    def _revive(self, usual: Floats) -> bool:
        """Raise the weights of cells that have all but vanished, if they are few."""
        for _ in range(REVIVAL_ROUNDS):
            small = np.flatnonzero(self.diagram.volumes <= VANISHED * usual)
            count = mpi.total(self.comm, len(small))
            if count == 0:
                return True
            if count > 4 + 0.02 * self.diagram.halo.global_count:
                return False
            self._move_to(local.inflate(self.diagram, self.weights, small, REVIVED * usual[small]))
        return False

    def _move_to(self, weights: Floats, floor: float = 0.0) -> bool:
        self.weights = weights
        if not self.diagram.update(weights, floor):
            return False
        self.error = mpi.largest(self.comm, np.abs(self.diagram.volumes / self.targets - 1))
        return True

    def _direction(self, residual: Floats, rtol: float, least_share: float = 0) -> Floats:
        """Cells below `least_share` of their targets are solved for as if they were that large."""
        self.iterations += 1
        volumes = np.maximum(self.diagram.volumes, least_share * self.targets)
        # CG judges absolute errors, which must be small for the smallest cell too.
        smallest = mpi.smallest(self.comm, np.cbrt(volumes**2 * self.targets))
        del volumes  # memory peaks in the solve
        self.diagram.kernel.forget_offsets()
        rtol *= np.clip(10 * smallest * self.diagram.halo.global_count, 1e-9, 1)
        return solve_laplacian(self.diagram, residual, rtol)

    def _balanced_residual(self) -> Floats:
        """The box is full, so what the residuals ask in sum is taken from all cells alike."""
        residual = local.size_residual(self.diagram, self.targets)
        return residual - self.diagram.volumes * mpi.total(self.comm, residual.sum())

    def _misfit(self) -> float:
        logs = np.log(self.diagram.volumes / self.targets)
        return self._norm(logs) / self.diagram.halo.global_count**0.5

    def _excess(self) -> float:
        errors = np.abs(self.diagram.volumes / self.targets - 1)
        return self._norm(np.maximum(errors - self.tolerance, 0))

    def _floor(self) -> float:
        return 0.5 * mpi.smallest(self.comm, np.minimum(self.diagram.volumes, self.targets))

    def _norm(self, values: Floats) -> float:
        return float(mpi.total(self.comm, np.sum(values**2)) ** 0.5)

    def _failure(self, reason: str) -> ConvergenceError:
        return ConvergenceError(
            f"the transport solve did not reach the tolerance {self.tolerance:g}: {reason}"
            f" (the worst cell is off by {self.error:.3g})"
        )
