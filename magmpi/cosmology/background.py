"""The expansion and the linear growth of a universe of matter, curvature and a constant Lambda.

Time is in units of 1/H0.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import quad

RHO_CRITICAL = 27.7537  # 1e10 (Msun/h) / (Mpc/h)^3
H0 = 100.0  # km/s / (Mpc/h)


@dataclass(frozen=True)
class Background:
    omega_m: float
    omega_lambda: float

    @property
    def omega_k(self) -> float:
        return 1 - self.omega_m - self.omega_lambda

    def hubble(self, a: float) -> float:
        """E = H / H0."""
        return float(np.sqrt(self._cubic(a) / a**3))

    def expands_until(self, a: float) -> bool:
        """Whether the universe grows from a = 0 to `a` without turning round."""
        candidates = [a]
        if self.omega_k < 0 < self.omega_lambda:
            candidates.append(min(a, (-self.omega_k / (3 * self.omega_lambda)) ** 0.5))
        return all(self._cubic(candidate) > 0 for candidate in candidates)

    def matter_fraction(self, a: float) -> float:
        return self.omega_m / self._cubic(a)

    def growth(self, a: float) -> float:
        """The growing mode D, with D(1) = 1."""
        return self.hubble(a) * _integral(self, a) / _integral(self, 1.0)

    def growth_momentum(self, a: float) -> float:
        """G = a^3 E dD/da: the momentum of a particle at x = q + D s is G s."""
        slope = -(1.5 * self.omega_m / a + self.omega_k)  # a^3 E dE/da
        return (slope * _integral(self, a) + 1 / self.hubble(a)) / _integral(self, 1.0)

    def _cubic(self, a: float) -> float:
        return self.omega_m + self.omega_k * a + self.omega_lambda * a**3


@cache
def _integral(background: Background, a: float) -> float:
    """The integral of da / (a E)^3 from 0, in the variable sqrt(a), which makes it smooth."""

    def integrand(root: float) -> float:
        return 2 * root**4 / background._cubic(root**2) ** 1.5

    return float(quad(integrand, 0, a**0.5, epsabs=0, epsrel=1e-12)[0])
