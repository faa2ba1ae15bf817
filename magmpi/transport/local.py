"""Changes to a few weights, after which only the cells around them need rebuilding."""

import numpy as np

from magmpi.arrays import Floats, Integers, size_of
from magmpi.geometry.diagram import Diagram
from magmpi.parallel import mpi
from magmpi.stopwatch import timed

MAX_BAD_SHARE = 0.08  # of cells over the tolerance; with more, a global step is cheaper
AIM = 0.97  # of the tolerance, to leave room for what the linear model misses
UPDATES_A_CELL = 30  # cost about a third of a global step
EXCHANGES = 12


def size_residual(diagram: Diagram, targets: Floats) -> Floats:
    """The right side of Newton's method for the equation V^(1/d) = target^(1/d).

    Faces move in proportion to the weights, so a cell's size is nearer to linear in them than
    its volume is. This is the log residual V ln(target / V) to first order, and exact for a
    cell that keeps its shape.
    """
    volumes, dimensions = diagram.volumes, diagram.dimensions
    return dimensions * volumes * (size_of(targets / volumes, dimensions) - 1)


def step(diagram: Diagram, targets: Floats, tolerance: float) -> Floats | None:
    """Collective. A Newton step for the bad cells alone, or None if it would not stay local."""
    comm, count = diagram.comm, diagram.halo.global_count
    with timed("linear solve"):
        misses = size_residual(diagram, targets)
        limits = AIM * tolerance * targets
        if mpi.total(comm, np.count_nonzero(np.abs(misses) > limits / AIM)) > MAX_BAD_SHARE * count:
            return None
        steps = np.zeros(len(targets))
        budget = UPDATES_A_CELL * count // comm.size
        known = change = np.zeros(len(diagram.halo.ghosts))
        for _ in range(EXCHANGES):
            updates = diagram.kernel.relax(misses, limits, steps, change, budget)
            budget -= int(mpi.largest(comm, updates))
            if budget <= 0:
                return None
            ghost_steps = diagram.halo.extend(steps)[len(steps) :]
            change, known = ghost_steps - known, ghost_steps
            if not mpi.anywhere(comm, change.any()):
                break
        return steps


def inflate(diagram: Diagram, weights: Floats, cells: Integers, volumes: Floats) -> Floats:
    """Return weights with which `cells` have about `volumes`."""
    with timed("cells"):
        weights = weights.copy()
        weights[cells] = diagram.kernel.inflate(cells, volumes)
        return weights
