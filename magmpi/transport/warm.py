"""Starting weights for points that have moved since they were last solved.

Old weights leave cells empty once points pass each other. What stays useful is the potential on
the side of the cells, u(q) = min_j |q - x_j|^2 - w_j, known at the old barycentres g_j. It is
moved on with the mean flow, and the new weights are w_i = softmin_j |x_i - g_j|^2 - u_j. Then
|x|^2 - w is strictly convex in x, so no cell is empty; the soft minimum's mean g lies inside each.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from magmpi import _native
from magmpi.arrays import Floats, in_space, nearest_image, squared_lengths, take, wrap
from magmpi.geometry.diagram import Diagram
from magmpi.parallel import mpi
from magmpi.parallel.route import Route
from magmpi.parallel.slabs import Slabs
from magmpi.stopwatch import timed
from magmpi.transport.linear import solve_laplacian
from magmpi.transport.solver import Guess, Solution

BIN_SIDE = 1.5  # spacings
SAMPLE_LAYERS = 4.0
PASSES = 3


@dataclass(frozen=True)
class Potential:
    """Samples of u at the old cells, one for each point."""

    offsets: Floats  # old barycentre minus new position
    values: Floats
    temperature: float


def advance_potential(solution: Solution, old: Floats, new: Floats) -> Potential:
    """Collective. `old` and `new` positions are in the solution's slab order.

    Since grad u = 2 (q - x), moves v change u by -2 chi, with grad chi the part of v that is a
    gradient. The rest only stirs the cells. The old Laplacian is the right measure to split by.
    """
    diagram, twins = solution.diagram, solution.twins
    with timed("warm start"):
        rows = np.empty((len(diagram.volumes), 6), np.float32)
        rows[:, :3] = in_space(diagram.offsets)
        rows[:, 3:] = in_space(twins.first(nearest_image(new - old)))
        divergence = diagram.kernel.divergence(diagram.halo.extend(rows))
        del rows
    flow = -twins.spread(solve_laplacian(diagram, divergence, rtol=0.1))
    with timed("warm start"):
        values = squared_lengths(solution.offsets) - solution.weights - 2 * flow
        return Potential(solution.offsets - nearest_image(new - old), values, _temperature(diagram))


def _temperature(diagram: Diagram) -> float:
    """Collective. A nearly hard minimum suits a lattice, and a softer one crossed streams.

    The cells' mean squared radius tells which: in spacings squared, it grows from a cube's 1/4 to
    about 1/2. A square's is counted as that of a cube.
    """
    count, unit = diagram.halo.global_count, diagram.spacing**2
    spread = mpi.total(diagram.comm, diagram.kernel.spreads.sum(dtype=float)) / count
    return float(np.clip(3 / diagram.dimensions * spread / unit - 0.12, 0.13, 0.45) * unit)


def guess_weights(comm: mpi.Comm, potential: Potential, positions: Floats) -> Guess:
    """Collective."""
    with timed("warm start"):
        anchors = wrap(positions + potential.offsets)
        slabs = Slabs(comm, anchors)
        samples = _samples_near_slab(slabs, np.column_stack([in_space(anchors), potential.values]))
        minimum = partial(_soft_minimum, slabs, samples, potential.temperature)
        weights, offsets = minimum(anchors, potential.offsets)
        # A cell that has crossed into another slab is better seen from there.
        for _ in range(PASSES - 1):
            owners, anchors = slabs.owners(anchors[:, 0]), wrap(positions + offsets)
            crossed = np.flatnonzero(slabs.owners(anchors[:, 0]) != owners)
            if not mpi.anywhere(comm, len(crossed)):
                break
            weights[crossed], offsets[crossed] = minimum(anchors[crossed], offsets[crossed])
        return Guess(weights, wrap(positions + offsets))


def guess_in_input_order(solution: Solution, old: Floats, new: Floats) -> Guess:
    """Collective. Both halves, for positions in the order that the solution was asked in."""
    placement = solution.placement
    old, new = placement.forward(old), placement.forward(new)
    guess = guess_weights(solution.diagram.comm, advance_potential(solution, old, new), new)
    return Guess(placement.backward(guess.weights), placement.backward(guess.anchors))


def _samples_near_slab(slabs: Slabs, samples: Floats) -> Floats:
    if slabs.comm.size == 1:
        return samples
    points, ranks = slabs.nearby_ranks(samples[:, 0], SAMPLE_LAYERS)
    return np.concatenate([samples, Route(slabs.comm, ranks).forward(take(samples, points))])


def _soft_minimum(
    slabs: Slabs, samples: Floats, temperature: float, anchors: Floats, offsets: Floats
) -> tuple[Floats, Floats]:
    """Collective. For points at `anchors - offsets`, return weights and better offsets."""
    route = Route(slabs.comm, slabs.owners(anchors[:, 0]))
    weights, offsets = _native.soft_minimum(
        samples,
        max(1, int(1 / (BIN_SIDE * slabs.spacing))),
        slabs.dimensions,
        temperature,
        in_space(route.forward(anchors)),
        in_space(route.forward(offsets)),
    )
    return route.backward(weights), route.backward(offsets[:, : slabs.dimensions])
