"""Draw the microscopic model's figures:  python docs/examples/microscopic.py [FILE.png]"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import magmpi
from magmpi.microscopic import brownian_paths, discrete_force, noisy_force

rng = np.random.default_rng(4)
few = 0.3 + 0.2 * np.array(list(np.ndindex(3, 3))) + 0.08 * rng.normal(size=(9, 2))


def rms(vectors: Any) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=-1))))


def draw_paths(axes: Any, epsilon: float) -> None:
    paths = brownian_paths(few, epsilon, steps=200, seed=rng)
    axes.plot(paths[..., 0], paths[..., 1], linewidth=0.7)
    axes.plot(*paths[0].T, "k+", *few.T, "k.")
    axes.set(title=f"paths at ε = {epsilon:g}", xlim=(0, 1), ylim=(0, 1), aspect=1)


def draw_assignment(axes: Any) -> None:
    forces = discrete_force(few)
    axes.quiver(*(few - forces).T, *forces.T, angles="xy", scale_units="xy", scale=1, color="grey")
    axes.plot(*(few - forces).T, "k+", *few.T, "k.")
    axes.set(title="the optimal assignment", xlim=(0, 1), ylim=(0, 1), aspect=1)


def draw_noise_limit(axes: Any) -> None:
    noises = np.geomspace(1e-4, 0.3, 30)
    errors = [3 * rms(noisy_force(few, epsilon) - discrete_force(few)) for epsilon in noises]
    axes.semilogx(noises, errors, "k.-")
    axes.set(xlabel="ε", ylabel="rms difference (spacings)", title="noisy against discrete force")


def draw_lattice_limit(axes: Any) -> None:
    each, clouds = [1, 4, 9, 16, 25], rng.random((8, 64, 2))
    exact = np.array([x - magmpi.solve_transport(x, tolerance=1e-8).barycentres for x in clouds])
    errors = [8 * rms(np.array([discrete_force(x, n) for x in clouds]) - exact) for n in each]
    rate, level = np.polyfit(np.log(each), np.log(errors), 1)
    print(f"sites a particle: {each}\nrms error in spacings: {np.round(errors, 3)}")
    print(f"rate: {rate:.2f}")
    axes.loglog(each, errors, "ko", each, np.exp(level) * np.array(each) ** rate, "k:")
    axes.set(xlabel="sites a particle", ylabel="rms difference (spacings)")
    axes.set_title(f"discrete against x − g: slope {rate:.2f}")


figure = Figure(figsize=(10.5, 6.6), dpi=90, layout="constrained")
top, bottom = figure.subplots(2, 3)
for panel, noise in zip(top, (2e-2, 1e-3, 2e-5), strict=True):
    draw_paths(panel, noise)
draw_assignment(bottom[0])
draw_noise_limit(bottom[1])
draw_lattice_limit(bottom[2])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "microscopic.png")
