"""The state of a run, and the step that advances it."""

import math
from dataclasses import dataclass, replace
from functools import partial

from magmpi.arrays import Floats, wrap
from magmpi.config.schema import Time
from magmpi.cosmology.background import Background
from magmpi.dynamics.energy import Energy
from magmpi.dynamics.integrators import INTEGRATORS
from magmpi.dynamics.particles import Particles
from magmpi.dynamics.step_size import next_time
from magmpi.errors import ConvergenceError
from magmpi.gravity.law import Field, ForceLaw
from magmpi.parallel import mpi

SHORTENINGS = 2  # of a step whose solve fails, each to a quarter


@dataclass(frozen=True)
class State:
    """Positions, momenta and forces are all at the scale factor `a`."""

    step: int
    a: float
    particles: Particles
    field: Field
    energy: Energy

    @property
    def redshift(self) -> float:
        return 1 / self.a - 1


@dataclass(frozen=True)
class Stepper:
    """Every method is collective."""

    comm: mpi.Comm
    background: Background
    law: ForceLaw
    time: Time

    def begin(self, particles: Particles, a: float) -> State:
        move, field = self.law.evaluate(particles.positions, particles.masses, None)
        particles = particles.map(move)
        return State(0, a, particles, field, self._energy(particles, field, a))

    def advance(self, state: State, output: float) -> State:
        """Take one step towards the scale factor `output`. A failure leaves `state` as it was."""
        step_to = partial(INTEGRATORS[self.time.integrator], self.background, state.a)
        end = next_time(
            self.comm, state.particles, state.field.forces, step_to, (state.a, output), self.time
        )
        for _ in range(SHORTENINGS):
            try:
                return self._step(state, end)
            except ConvergenceError:
                end = state.a * math.exp(math.log(end / state.a) / 4)
        return self._step(state, end)

    def _step(self, state: State, end: float) -> State:
        step = INTEGRATORS[self.time.integrator](self.background, state.a, end)
        old = state.particles

        def kicked() -> Floats:  # worked out twice, so that it takes no memory during the solve
            return old.momenta + step.first_kick * state.field.forces

        positions = wrap(old.positions + step.drift * kicked())
        move, field = self.law.evaluate(positions, old.masses, (old.positions, state.field))
        new = replace(old, positions=positions, momenta=kicked()).map(move)
        new = replace(new, momenta=new.momenta + step.second_kick * field.forces)
        return State(
            state.step + 1, end, new, field, self._energy(new, field, end).after(state.energy)
        )

    def _energy(self, particles: Particles, field: Field, a: float) -> Energy:
        return Energy.measure(self.comm, particles, field.potential, a, self.background.omega_m)
