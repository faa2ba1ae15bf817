"""The Newton system as one distributed PETSc matrix. No other module imports PETSc."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from magmpi import stopwatch
from magmpi.arrays import Floats, SparseRows
from magmpi.geometry.diagram import Diagram

with suppress(ValueError):  # outside the main thread
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # Python's choice, which PETSc makes a crash

NAME = "PETSc " + ".".join(map(str, PETSc.Sys.getVersion()))
INDEX: Any = PETSc.IntType

CG = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_max_it": "2000"}
JACOBI = CG | {"pc_type": "jacobi"}
# The matrix changes at every iteration, so set-up must be cheap: plain aggregation, and one
# symmetric sweep that needs no eigenvalue estimate. Sweeps also suit the singular coarse level.
# With plain aggregation, only a W-cycle keeps the iterations from growing with the levels.
# It visits each level twice as often as the one above, so the last must not be tiny.
GAMG = CG | {
    "pc_type": "gamg",
    "pc_gamg_agg_nsmooths": "0",
    "pc_mg_cycle_type": "w",
    "pc_gamg_coarse_eq_limit": "1000",
    "mat_coarsen_type": "mis",  # quicker than the default, and 100 bytes a row leaner in parallel
    "pc_gamg_aggressive_coarsening": "0",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "sor",
    "mg_coarse_pc_sor_its": "10",
}
# On several ranks, the default Galerkin product takes another 100 bytes a row. The lean one costs
# a tenth of a step's time, so it is kept for ranks where memory counts.
LEAN_PRODUCT = {"matptap_via": "allatonce_merged"}
MANY_ROWS_A_RANK = 600_000
FEW_ROWS = 500  # too few to coarsen


def solve(
    diagram: Diagram, blocks: tuple[SparseRows, SparseRows], right: Floats, rtol: float
) -> Floats:
    """Collective."""
    comm, solution = diagram.comm, np.zeros(len(right))
    # Objects left to the garbage collector would be destroyed in a different order on each rank.
    with ExitStack() as stack:

        def own(thing: Any) -> Any:
            stack.callback(thing.destroy)
            return thing

        sizes = (len(right), PETSc.DECIDE)
        matrix = own(
            PETSc.Mat().createAIJWithArrays(
                (sizes, sizes), blocks if comm.size > 1 else blocks[0], comm=comm
            )
        )
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setNullSpace(own(PETSc.NullSpace().create(constant=True, comm=comm)))
        b, x = (own(PETSc.Vec().createWithArray(v, sizes, comm=comm)) for v in (right, solution))
        for settings in _attempts(diagram.halo.global_count, comm.size):
            solver = own(PETSc.KSP().create(comm))
            solver.setOperators(matrix)
            solver.setTolerances(rtol=rtol)
            with _defaults(settings):
                solver.setFromOptions()
                solver.solve(b, x)
            stopwatch.counts.update(linear_solves=1, cg_iterations=solver.getIterationNumber())
            if solver.getConvergedReason() > 0:
                break
    return solution


def _attempts(rows: int, ranks: int) -> list[dict[str, str]]:
    if rows <= FEW_ROWS:
        return [JACOBI]
    is_large = ranks > 1 and rows > MANY_ROWS_A_RANK * ranks
    return [GAMG | LEAN_PRODUCT if is_large else GAMG, JACOBI]


@contextmanager
def _defaults(settings: dict[str, str]) -> Iterator[None]:
    """Set options that the user has not set, and take them out again for other users of PETSc."""
    options = PETSc.Options()
    ours = [name for name in settings if not options.hasName(name)]
    for name in ours:
        options.setValue(name, settings[name])
    try:
        yield
    finally:
        for name in ours:
            options.delValue(name)
