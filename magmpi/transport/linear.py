"""The linear solve of a Newton step: by PETSc where it is installed, or else by our own CG."""

from types import ModuleType

import numpy as np

from magmpi.arrays import Floats, SparseRows
from magmpi.errors import RunError
from magmpi.geometry.diagram import Diagram
from magmpi.parallel import mpi
from magmpi.stopwatch import timed
from magmpi.transport import conjugate

# Faces this weak, in units of rtol, err less when left out than CG does. They are a tenth of all.
NEGLIGIBLE, MAX_NEGLIGIBLE = 1.0, 0.002


def _best_solver() -> ModuleType:
    """A module with a NAME, an INDEX type and a function `solve`."""
    if not mpi.AVAILABLE:
        return conjugate
    try:
        from magmpi.transport import petsc
    except ImportError:
        return conjugate
    return petsc


SOLVER = _best_solver()


def has_petsc() -> bool:
    return SOLVER is not conjugate


def solve_laplacian(diagram: Diagram, right: Floats, rtol: float) -> Floats:
    """Collective. Find the change of weights that changes the volumes by `right`, to first order.

    CG goes to a relative residual of `rtol`, or as near as it gets. `right` is overwritten, and
    the diagram's next update rebuilds every cell.
    """
    comm, count = diagram.comm, diagram.halo.global_count
    if count > np.iinfo(SOLVER.INDEX).max:
        raise RunError(f"{count:,} points need a PETSc that is built with 64-bit indices")
    right -= mpi.total(comm, right.sum()) / count

    def solve(blocks: tuple[SparseRows, SparseRows]) -> Floats:
        with timed("linear solve"):
            solution = SOLVER.solve(diagram, blocks, right, rtol)
            return np.nan_to_num(solution, copy=False, posinf=0.0, neginf=0.0)

    with timed("assembly"):
        negligible = min(MAX_NEGLIGIBLE, NEGLIGIBLE * rtol)
        index_bytes = np.dtype(SOLVER.INDEX).itemsize
        return diagram.kernel.with_laplacian(diagram.halo.ghosts, negligible, index_bytes, solve)
