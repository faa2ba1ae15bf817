import itertools

import numpy as np
import pytest
from support import lattice, nearest, rms

import magmpi
from magmpi.microscopic import brownian_paths, discrete_force, noisy_force

LINE = (np.arange(6)[:, None] + 0.5) / 6
SQUARE = lattice((2, 2, 1))[:, :2]


def all_moves(points, sites):
    return nearest(points - sites[list(itertools.permutations(range(len(sites))))])


@pytest.mark.parametrize("sites", [LINE, SQUARE, lattice(2)])
def test_the_discrete_force_is_that_of_the_best_permutation(sites, rng):
    for _ in range(5):
        points = rng.random(sites.shape)
        moves = all_moves(points, sites)
        best = moves[np.sum(moves**2, axis=(1, 2)).argmin()]
        np.testing.assert_allclose(discrete_force(7 * points - 14, box=7), 7 * best, atol=1e-12)


def test_with_more_sites_it_tends_to_the_transport_force(rng):
    points, each = rng.random((36, 2)), np.array([1, 4, 9, 16, 25])
    exact = points - magmpi.solve_transport(points, tolerance=1e-8).barycentres
    errors = [6 * rms(discrete_force(points, count) - exact) for count in each]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.04
    assert -1.0 < np.polyfit(np.log(each), np.log(errors), 1)[0] < -0.6


@pytest.mark.parametrize("epsilon", [0.003, 0.03, 0.2])
def test_the_noisy_force_is_the_slope_of_the_plain_sum(epsilon, rng):
    def log_sum(points):
        moves = all_moves(points, SQUARE)[..., None] + np.arange(-5, 6)
        return np.log(np.exp(-(moves**2) / (2 * epsilon)).sum(axis=-1).prod(axis=(1, 2)).sum())

    points, nudges = rng.random((4, 2)), 1e-6 * np.eye(8).reshape(8, 4, 2)
    slopes = (
        np.array([log_sum(points + nudge) - log_sum(points - nudge) for nudge in nudges]) / 2e-6
    )
    found = noisy_force(2 * points, 4 * epsilon, box=2)
    np.testing.assert_allclose(found.ravel(), -2 * epsilon * slopes, atol=1e-8)


def test_the_noisy_force_tends_to_the_discrete_one(rng):
    points = rng.random((9, 2))
    errors = [
        rms(noisy_force(points, e) - discrete_force(points)) for e in (1e-1, 1e-2, 1e-3, 1e-7)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-12 < 0.05 < errors[0]


def test_paths_are_bridges_from_the_lattice_and_straighten(rng):
    points = rng.random((4, 2))
    straight = points - np.linspace(1, 0, 21)[:, None, None] * discrete_force(points)
    assert np.abs(brownian_paths(points, 1e-10, 20, seed=1) - straight).max() < 1e-4
    paths = np.array([brownian_paths(points, 0.04, 2, seed=rng) for _ in range(600)])
    np.testing.assert_allclose(paths[:, -1] - points, 0, atol=1e-12)
    for starts in paths[:, 0] % 1:
        np.testing.assert_allclose(np.unique(starts.round(9), axis=0), SQUARE)
    np.testing.assert_allclose(
        points - paths[:, 0].mean(axis=0), noisy_force(points, 0.04), atol=0.04
    )
    assert np.var(paths[:, 1] - (paths[:, 0] + paths[:, 2]) / 2) == pytest.approx(0.04 / 4, rel=0.1)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: discrete_force(np.zeros((5, 2))), "lattice"),
        (lambda: discrete_force(SQUARE, 0), "sites_each"),
        (lambda: discrete_force(SQUARE, 10**6), "limit"),
        (lambda: discrete_force([0.1, 0.2]), "shape"),
        (lambda: noisy_force(np.zeros((25, 2)), 0.1), "limit"),
        (lambda: noisy_force(SQUARE, 0), "epsilon"),
        (lambda: brownian_paths(SQUARE, 0.1, steps=2.5), "steps"),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()
