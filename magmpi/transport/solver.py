"""One transport solve in the unit box: place the points, iterate, and fall back on failure."""

from dataclasses import dataclass

import numpy as np

from magmpi.arrays import Floats
from magmpi.errors import ConvergenceError
from magmpi.geometry.diagram import Diagram
from magmpi.geometry.points import Twins, snap
from magmpi.geometry.voro import VoroDiagram
from magmpi.parallel import mpi
from magmpi.parallel.slabs import Placement
from magmpi.stopwatch import timed
from magmpi.transport.newton import Newton

METHODS = ("fast", "paper")
BACK_ENDS = {"native": Diagram, "pyvoro": VoroDiagram}

# Weights in double precision cannot place the face between points closer than about 2^-42.
TWIN_BITS = 42


@dataclass(frozen=True)
class Options:
    tolerance: float
    method: str
    cells: str


@dataclass
class Guess:
    """Weights to start from, and a point near each cell. `solve` uses it up, to free its memory."""

    weights: Floats
    anchors: Floats
    solved: bool = False  # the weights are an earlier solve's answer for these very points

    def release(self) -> None:
        self.weights = self.anchors = np.empty(0)


@dataclass(frozen=True)
class Solution:
    """The arrays are in slab order: `placement` leads there from the order of the input.

    Points at the same place are `twins`, and are one site of the diagram.
    """

    placement: Placement
    twins: Twins
    diagram: Diagram
    weights: Floats
    iterations: int
    diagrams: float
    error: float
    cost: float  # the mean of |x - q|^2 over the box

    @property
    def offsets(self) -> Floats:
        """Barycentre minus position."""
        return self.twins.spread(self.diagram.offsets)


def solve(
    comm: mpi.Comm, positions: Floats, masses: Floats, options: Options, guess: Guess | None = None
) -> Solution:
    """Collective. `positions` lie in [0, 1).

    A warm start that fails gives way to a cold one, and that to the paper's method, which is
    the one with a proof.
    """
    attempts: list[tuple[str, Guess | None]] = [("fast", guess)] if guess else []
    attempts += [(method, None) for method in METHODS[METHODS.index(options.method) :]]
    iterations, diagrams = 0, 0.0
    for method, start in attempts:
        placement, twins, newton = _set_up(comm, positions, masses, options, start)
        try:
            _iterate(newton, method, start)
            failure = None
        except ConvergenceError as error:
            failure = str(error)
        iterations += newton.iterations
        diagrams += newton.diagram.count_diagrams()
        if failure is None:
            weights = twins.spread(newton.weights)
            return Solution(
                placement,
                twins,
                newton.diagram,
                weights,
                iterations,
                diagrams,
                newton.error,
                newton.cost(),
            )
        del newton  # its memory is needed for the next attempt
    raise ConvergenceError(failure)


def _set_up(
    comm: mpi.Comm, positions: Floats, masses: Floats, options: Options, guess: Guess | None
) -> tuple[Placement, Twins, Newton]:
    anchors = guess.anchors if guess else snap(positions, TWIN_BITS)
    with timed("ghosts"):
        placement = Placement(comm, anchors)
        points, anchors, masses = map(placement.forward, (positions, anchors, masses))
    twins = Twins(points, TWIN_BITS)
    diagram = BACK_ENDS[options.cells](
        placement.slabs, snap(twins.first(points)), twins.first(anchors), located=guess is not None
    )
    newton = Newton(diagram, twins.sum(masses) / mpi.total(comm, masses.sum()), options.tolerance)
    if guess:
        newton.weights = twins.first(placement.forward(guess.weights))
        guess.release()
    return placement, twins, newton


def _iterate(newton: Newton, method: str, guess: Guess | None) -> None:
    if method == "paper":
        newton.solve_damped()
    elif guess:
        newton.solve_fast(warm=True, steps_owed=0 if guess.solved else 1)
    else:
        newton.solve_fast(warm=False, steps_owed=2)  # the first leaves a bias of second order
