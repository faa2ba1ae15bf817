import numpy as np
import pytest
from support import crossed_waves, gathered, lattice, mine, nearest, rms

from magmpi.config.schema import Time, Transport
from magmpi.cosmology.background import Background
from magmpi.dynamics.integrators import euler, growth
from magmpi.dynamics.particles import Particles
from magmpi.dynamics.stepper import Stepper
from magmpi.errors import ConvergenceError
from magmpi.gravity import monge_ampere
from magmpi.gravity.monge_ampere import MongeAmpere

PLANCK = Background(0.3089, 0.6911)


def wave_run(comm, side, time, amplitude=1.0, tolerance=0.01):
    """Yields each state, with positions in lattice order."""
    s, count = amplitude * crossed_waves(lattice(side)), side**3
    x, p = (lattice(side) + PLANCK.growth(0.02) * s) % 1, PLANCK.growth_momentum(0.02) * s
    particles = Particles(x, p, np.ones(count), np.arange(count), np.ones(count, np.uint8))
    stepper = Stepper(comm, PLANCK, MongeAmpere(comm, Transport(tolerance)), time)
    state = stepper.begin(particles.map(lambda rows: mine(comm, rows)), 0.02)
    while True:
        order = np.argsort(gathered(comm, state.particles.ids))
        yield state, gathered(comm, state.particles.positions)[order]
        if state.a == 1:
            return
        state = stepper.advance(state, 1.0)


def linear_amplitude(integrator, times):
    x, p = PLANCK.growth(times[0]), PLANCK.growth_momentum(times[0])
    for start, end in zip(times, times[1:], strict=False):
        step = integrator(PLANCK, start, end)
        p += step.first_kick * x
        x += step.drift * p
        p += step.second_kick * x
    return x


def test_growth_is_exact_for_the_growing_mode_and_euler_overshoots_as_known():
    assert linear_amplitude(growth, [0.02, 0.3, 1]) == pytest.approx(1, rel=1e-12)
    assert linear_amplitude(euler, np.geomspace(0.02, 1, 96)) == pytest.approx(1.14, abs=0.01)
    assert linear_amplitude(euler, np.linspace(0.02, 1, 96)) == pytest.approx(1.48, abs=0.01)


@pytest.mark.parametrize(("side", "error"), [(8, 0.0496), (16, 0.0135), (32, 0.00344)])
def test_crossed_waves_in_ten_steps_at_the_default_tolerance(side, error, comm):
    *_, (state, positions) = wave_run(comm, side, Time(max_log_step=50**0.1 - 1))
    s = crossed_waves(lattice(side))
    assert state.step == 10
    assert rms(nearest(positions - lattice(side) - s)) / rms(s) < 1.1 * error


@pytest.mark.mpi
@pytest.mark.parametrize("integrator", ["growth", "euler"])
def test_no_particle_moves_further_than_the_cfl_length(integrator, comm):
    time = Time(integrator=integrator, max_log_step=2, courant=0.2)
    track = np.array([positions for _, positions in wave_run(comm, 6, time, amplitude=2)])
    moves = np.linalg.norm(nearest(np.diff(track, axis=0)), axis=2).max(axis=1) * 6
    assert 0.15 < moves.max() <= 0.2


def test_layzer_irvine_holds_through_shell_crossing_and_improves_with_the_step(comm):
    errors = []
    for step in (0.2, 0.05):
        *_, (state, _) = wave_run(comm, 6, Time(max_log_step=step), amplitude=4, tolerance=1e-6)
        errors.append(abs(state.energy.error))
    assert errors[1] < 0.005
    assert errors[1] < errors[0] / 3  # forces jump where sheets cross, so first order


def test_a_step_whose_solve_fails_is_tried_shorter(comm, monkeypatch):
    states = wave_run(comm, 6, Time(max_log_step=0.5))
    (first, _), (second, _) = next(states), next(states)
    solve, failures = monge_ampere.solve, [ConvergenceError("on purpose")]

    def fail_once(*arguments):
        if failures:
            raise failures.pop()
        return solve(*arguments)

    monkeypatch.setattr(monge_ampere, "solve", fail_once)
    third, positions = next(states)
    assert np.log(third.a / second.a) == pytest.approx(np.log(second.a / first.a) / 4)
    s = PLANCK.growth(third.a) * crossed_waves(lattice(6))
    assert rms(nearest(positions - lattice(6) - s)) < 0.02 * rms(s)
