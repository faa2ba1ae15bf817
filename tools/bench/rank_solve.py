"""Run under mpirun by `ranks`: time and count a step's solve, as a run does it."""

import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np

from bench import clouds
from magmpi import stopwatch
from magmpi.config.schema import Transport
from magmpi.gravity.monge_ampere import MongeAmpere
from magmpi.parallel import mpi

COUNTS = ("bytes", "messages", "reductions", "exchanges", "cg_iterations")

comm = mpi.WORLD
both = np.stack(clouds.load(Path(sys.argv[1]), int(sys.argv[2]), "z0"), axis=1)
share = mpi.even_share(comm, len(both))
both = both[share.start : share.stop].copy()
law = MongeAmpere(comm, Transport())
move, before = law.evaluate(both[:, 0], np.ones(len(both)), None)
both, solution, times = move(both), law._last, []
for _ in range(int(sys.argv[3])):
    law._last = solution
    stopwatch.reset()
    comm.Barrier()
    start = time.perf_counter()
    field = law.evaluate(both[:, 1], np.ones(len(both)), (both[:, 0], before))[1]
    times.append(mpi.largest(comm, time.perf_counter() - start))
assert law._last
counts = {name: stopwatch.counts[name] for name in COUNTS} | {
    "ghosts": len(law._last.diagram.halo.ghosts)
}
found = {name: int(mpi.largest(comm, count)) for name, count in counts.items()}
if comm.rank == 0:
    print(json.dumps(found | {"seconds": statistics.median(times), "diagrams": field.diagrams}))
