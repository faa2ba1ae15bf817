"""Conjugate gradients with the diagonal as preconditioner, for machines without PETSc.

The iterations grow with the side of the box, which those of PETSc's multigrid barely do.
"""

import numpy as np
from scipy.sparse import csr_matrix

from magmpi import stopwatch
from magmpi.arrays import Floats, SparseRows
from magmpi.geometry.diagram import Diagram
from magmpi.parallel import mpi

NAME = "built-in CG"
INDEX = np.int64
MAX_ITERATIONS = 5000


def solve(
    diagram: Diagram, blocks: tuple[SparseRows, SparseRows], right: Floats, rtol: float
) -> Floats:
    """Collective."""
    comm, halo, count = diagram.comm, diagram.halo, len(right)
    (starts, columns, values), (outer_starts, ghosts, outer_values) = blocks
    inner = csr_matrix((values, columns, starts), (count, count))
    shape = (count, count + len(halo.ghosts))
    outer = csr_matrix((outer_values, halo.to_local(ghosts), outer_starts), shape)

    def product(vector: Floats) -> Floats:
        return inner @ vector + outer @ halo.extend(vector) if comm.size > 1 else inner @ vector

    scales, solution, residual = 1 / inner.diagonal(), np.zeros(count), right
    direction, before = np.zeros(count), np.inf
    enough = rtol**2 * mpi.total(comm, right @ right)
    for _ in range(MAX_ITERATIONS):
        scaled = scales * residual
        now, norm = mpi.total(comm, [residual @ scaled, residual @ residual])
        if not norm > enough:
            break
        direction, before = scaled + now / before * direction, now
        image = product(direction)
        curvature = mpi.total(comm, direction @ image)
        if not curvature > 0:  # only rounding is left
            break
        solution += now / curvature * direction
        residual -= now / curvature * image
        stopwatch.counts["cg_iterations"] += 1
    stopwatch.counts["linear_solves"] += 1
    return solution - mpi.total(comm, solution.sum()) / halo.global_count
