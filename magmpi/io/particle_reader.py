"""Each rank's share of a particle file, checked and in magmpi's units."""

import numpy as np

from magmpi.arrays import Array, Integers, scramble, wrap
from magmpi.cosmology.background import H0
from magmpi.dynamics.particles import Particles
from magmpi.errors import InputError
from magmpi.io.gadget import Block
from magmpi.io.particle_file import ParticleFile
from magmpi.parallel import mpi
from magmpi.parallel.route import Route

SPEED_OF_LIGHT = 299_792.458  # km/s
FURTHEST = 1000  # boxes from the origin


def read_particles(comm: mpi.Comm, file: ParticleFile, at_most: int | None = None) -> Particles:
    """Collective. With `at_most`, a rank reads no more than that many of its share."""
    share = mpi.even_share(comm, file.count)[:at_most]
    count = len(share)
    particles = Particles(
        np.empty((count, 3)),
        np.empty((count, 3)),
        np.empty(count),
        np.empty(count, np.uint64),
        np.empty(count, np.uint8),
    )
    with mpi.agreeing(comm), np.errstate(all="ignore"):
        first = 0
        for block in file.blocks:
            start, stop = max(share.start, first), min(share.stop, first + block.count)
            if start < stop:
                part = _read_block(file, block, start - first, stop - first)
                for name, values in vars(part).items():
                    getattr(particles, name)[start - share.start : stop - share.start] = values
            first += block.count
    _check_ids(comm, file, particles.ids)
    return particles


def _read_block(file: ParticleFile, block: Block, start: int, stop: int) -> Particles:
    def require(good: Array, values: Array, name: str, rule: str) -> None:
        if not good.all():
            row = int(np.argwhere(~good)[0][0])
            raise InputError(
                f"{block.path}: particle {start + row} of type {block.type} has the {name}"
                f" {values[row]}, which must be {rule}. Mend the file, or write it again."
            )

    positions = block.positions.read(start, stop).astype(float)
    near = np.abs(positions) < FURTHEST * file.header.box
    require(near, positions, "position", "finite (not NaN) and near the box")

    # GADGET stores the peculiar velocity over sqrt(a).
    velocities = block.velocities.read(start, stop).astype(float) * (
        file.velocity_unit * file.a**0.5
    )
    require(np.abs(velocities) < SPEED_OF_LIGHT, velocities, "velocity", "finite and below light's")

    if isinstance(block.masses, float):
        masses = np.full(stop - start, block.masses)
    else:
        masses = block.masses.read(start, stop).astype(float)
    require((masses > 0) & (masses < np.inf), masses, "mass", "positive and finite")

    ids = block.ids.read(start, stop)
    require(ids >= 0, ids, "ID", "0 or more")
    return Particles(
        wrap(positions / file.header.box),
        velocities * (file.a / (H0 * file.size)),
        masses * file.mass_unit,
        ids.astype(np.uint64),
        np.full(stop - start, block.type, np.uint8),
    )


def _check_ids(comm: mpi.Comm, file: ParticleFile, ids: Integers) -> None:
    """Collective. Equal IDs meet on one rank, by their hash."""
    with mpi.agreeing(comm):
        _require_distinct(file, ids)  # first at home, or a file of zeros would all go to one rank
    if comm.size > 1:
        ids = Route(comm, (scramble(ids) % np.uint64(comm.size)).astype(np.int32)).forward(ids)
        with mpi.agreeing(comm):
            _require_distinct(file, ids)


def _require_distinct(file: ParticleFile, ids: Integers) -> None:
    ids = np.sort(ids)
    repeated = ids[1:][ids[1:] == ids[:-1]]
    if len(repeated):
        raise InputError(
            f"{file.path}: the particle ID {repeated[0]} is repeated. Give every particle, over"
            " all types, an ID of its own."
        )
