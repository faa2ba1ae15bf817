"""Changes to a few weights, after which only the cells around them need rebuilding."""

import numpy as np

from magmpi.arrays import Floats, Integers
from magmpi.geometry.diagram import Diagram
from magmpi.parallel import mpi
from magmpi.stopwatch import timed

MAX_BAD_SHARE = 0.08  # of cells over the tolerance; with more, a global step is cheaper
AIM = 0.97  # of the tolerance, to leave room for what the linear model misses
UPDATES_A_CELL = 5
EXCHANGES = 4


def size_residual(volumes: Floats, targets: Floats) -> Floats:
    """The right side of Newton's method for the equation V^(1/3) = target^(1/3).

    Faces move in proportion to the weights, so a cell's size is nearer to linear in them than
    its volume is. This is the log residual V ln(target / V) to first order, and exact for a
    cell that keeps its shape.
    """
    return 3 * volumes * (np.cbrt(targets / volumes) - 1)


def step(diagram: Diagram, targets: Floats, tolerance: float) -> Floats | None:
    """Collective. A Newton step for the bad cells alone, or None if it would not stay local."""
    comm, count = diagram.comm, diagram.halo.global_count
    with timed("linear solve"):
        misses = size_residual(diagram.volumes, targets)
        limits = AIM * tolerance * targets
        if mpi.total(comm, np.count_nonzero(np.abs(misses) > limits / AIM)) > MAX_BAD_SHARE * count:
            return None
        steps = np.zeros(len(targets))
        budget = int(UPDATES_A_CELL * len(targets)) + 100
        known = change = np.zeros(len(diagram.halo.ghosts))
        for _ in range(EXCHANGES if comm.size > 1 else 1):
            updates = diagram.kernel.relax(misses, limits, steps, change, budget)
            if mpi.anywhere(comm, updates >= budget):
                return None
            ghost_steps = diagram.halo.extend(steps)[len(steps) :]
            change, known = ghost_steps - known, ghost_steps
        return steps


def inflate(diagram: Diagram, weights: Floats, cells: Integers, volumes: Floats) -> Floats:
    """Return weights with which `cells` have about `volumes`."""
    with timed("cells"):
        weights = weights.copy()
        weights[cells] = diagram.kernel.inflate(cells, volumes)
        return weights
