"""Plot how well a reconstructed field, and today's density, correlate with the true initial field.

python docs/examples/reconstruction.py FIRST_SNAPSHOT LAST_SNAPSHOT LINEAR.npy FILE.png

The first snapshot is a run's initial one, and the field is on that run's lattice.
"""

import sys
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

first, last, linear, output = sys.argv[1:]
recovered = np.load(linear)
side = len(recovered)
waves = np.array(np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * 3, indexing="ij"))
shells = np.rint(np.linalg.norm(waves, axis=0)).astype(int).ravel()


def read(path: str) -> tuple[Any, float]:
    """Positions in boxes and in lattice order, and the box in Mpc/h."""
    with h5py.File(path) as file:
        order, box = np.argsort(file["PartType1/ParticleIDs"][:]), file["Header"].attrs["BoxSize"]
        return file["PartType1/Coordinates"][:][order] / box, box / 1000


def correlation(one: Any, other: Any) -> Any:
    pairs = ((one, other), (one, one), (other, other))
    both, a, b = (np.bincount(shells, (x * y.conj()).real.ravel())[1 : side // 2] for x, y in pairs)
    return both / np.sqrt(a * b)


(early, size), (late, _) = read(first), read(last)
moves = (early.T.reshape(waves.shape) - (np.indices(recovered.shape) + 0.5) / side + 0.5) % 1 - 0.5
true = -1j * np.sum(waves * np.fft.fftn(moves, axes=(1, 2, 3)), axis=0)
# Counts on a mesh three times as fine, whose second node is on the first lattice site.
counts = np.roll(np.histogramdd(late, 3 * side, [(0, 1)] * 3)[0], -1, axis=(0, 1, 2))
fields = {
    "reconstructed": np.fft.fftn(recovered),
    "density at z = 0": np.fft.fftn(counts)[tuple(waves.astype(int))],
}

figure = Figure(figsize=(5.5, 3.6), dpi=100, layout="constrained")
axes, k = figure.subplots(), 2 * np.pi / size * np.arange(1, side // 2)
for name, modes in fields.items():
    axes.semilogx(k, found := correlation(true, modes), ".-", label=name)
    print(name, "at k = 0.1, 0.2, 0.3, 0.5:", np.interp([0.1, 0.2, 0.3, 0.5], k, found).round(3))
axes.set(xlabel="k (h/Mpc)", ylabel="correlation with the initial field", ylim=(0, 1.02))
axes.legend(frameon=False)
figure.savefig(output)
