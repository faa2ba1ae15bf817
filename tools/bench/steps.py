"""The error in P(k) at z = 0, and the cost, for several step sizes and tolerances.

The reference has four times finer steps than the first row, and a tolerance of 1e-4. Runs are
kept under --folder, so a second call only does those that are missing.
"""

import argparse
import contextlib
import io
from pathlib import Path

import h5py
import numpy as np

import magmpi
from bench import tables
from magmpi.arrays import Floats

Setting = tuple[float, float, float]  # max_log_step, courant, tolerance
REFERENCE: Setting = (0.025, 0.25, 1e-4)
SETTINGS = "0.1,1,0.01 0.11,2,0.01 0.12,2,0.01 0.15,4,0.01 0.1,4,0.03 0.1,4,0.1 0.2,0.5,0.01"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--side", type=int, default=32, help="particles along one side")
    parser.add_argument("--spacing", type=float, default=0.586, help="Mpc/h")
    parser.add_argument(
        "--settings", nargs="+", default=SETTINGS.split(), metavar="STEP,COURANT,TOLERANCE"
    )


def main(options: argparse.Namespace) -> None:
    reference = simulate(options, REFERENCE)[0]
    tables.heading("`max_log_step`", "`courant`", "`tolerance`", "steps", "diagrams", "P(k) error")
    for text in options.settings:
        step, courant, tolerance = map(float, text.split(","))
        power, steps, diagrams = simulate(options, (step, courant, tolerance))
        error = np.abs(power / reference - 1).max()
        tables.row([step, courant, tolerance, steps, diagrams, f"{error:.2%}"])


def simulate(options: argparse.Namespace, setting: Setting) -> tuple[Floats, int, float]:
    step, courant, tolerance = setting
    name = f"steps_{options.side}_{options.spacing:g}_{step:g}_{courant:g}_{tolerance:g}"
    config = {
        "box": {"size": options.side * options.spacing, "particles": options.side},
        "time": {"max_log_step": step, "courant": courant},
        "transport": {"tolerance": tolerance},
        "output": {"directory": options.folder / name},
    }
    with contextlib.redirect_stdout(io.StringIO()):
        outcome = magmpi.run(config)
    steps = np.genfromtxt(outcome.directory / "steps.csv", delimiter=",", names=True)
    return binned_power(outcome.snapshots[-1], options.side), len(steps), steps["diagrams"].sum()


def binned_power(snapshot: Path, side: int) -> Floats:
    """In shells one fundamental wide, up to the particles' Nyquist wavenumber.

    Cloud-in-cell on a mesh four times as fine. Its window cancels in a ratio.
    """
    mesh = 4 * side
    with h5py.File(snapshot) as file:
        places = file["PartType1/Coordinates"][:] * (mesh / file["Header"].attrs["BoxSize"])
    corners, density = np.floor(places).astype(int), np.zeros(mesh**3)
    for offset in np.ndindex(2, 2, 2):
        shares = np.prod(1 - np.abs(corners + offset - places), axis=1)
        cells = np.ravel_multi_index(tuple((corners + offset).T), (mesh,) * 3, mode="wrap")
        density += np.bincount(cells, shares, mesh**3)
    power = np.abs(np.fft.rfftn(density.reshape((mesh,) * 3))) ** 2
    k = np.fft.fftfreq(mesh, 1 / mesh)
    shells = np.rint(np.sqrt(k[:, None, None] ** 2 + k[:, None] ** 2 + k[: mesh // 2 + 1] ** 2))
    return np.bincount(shells.astype(int).ravel(), power.ravel())[1 : side // 2 + 1] / mesh**3
