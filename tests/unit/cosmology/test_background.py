import numpy as np
import pytest
from scipy.integrate import solve_ivp

from magmpi.cosmology.background import Background


@pytest.mark.parametrize(
    ("matter", "vacuum"), [(1, 0), (0.3089, 0.6911), (0.3, 0), (0.5, 0.9), (2, 0)]
)
def test_growth_solves_the_equations_of_motion(matter, vacuum):
    def rates(a, state):
        e = np.sqrt(matter / a**3 + (1 - matter - vacuum) / a**2 + vacuum)
        return state[1] / (a**3 * e), 1.5 * matter * state[0] / (a**2 * e)

    times, start = [0.02, 0.3, 1.0], 1e-8
    first = [start, np.sqrt(matter) * start**1.5]
    d, g = solve_ivp(rates, (start, 1), first, t_eval=times, rtol=1e-10, atol=1e-30).y
    background = Background(matter, vacuum)
    np.testing.assert_allclose([background.growth(a) for a in times], d / d[-1], rtol=1e-6)
    np.testing.assert_allclose([background.growth_momentum(a) for a in times], g / d[-1], rtol=1e-6)


def test_universes_that_turn_round():
    assert not Background(0.3, 2.0).expands_until(1)  # it bounces
    assert Background(3, 0).expands_until(1.49)
    assert not Background(3, 0).expands_until(1.51)  # at omega_m / (omega_m - 1)
