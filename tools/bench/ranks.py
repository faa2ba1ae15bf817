"""One warm solve of the z = 0 cloud on several rank counts.

Counts are the largest over the ranks. With more ranks than cores only the counts mean anything.
A layer or a plane is as many points as one plane of the lattice.
"""

import argparse
import json
import os
import subprocess
import sys

from bench import tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--side", type=int, default=48, help="particles along one side")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 16])


def main(options: argparse.Namespace) -> None:
    plane, first = options.side**2, None
    tables.heading(
        "ranks",
        "speed-up",
        "diagrams",
        "ghost layers a side",
        "bytes sent a plane point",
        "messages",
        "collectives",
        "CG iterations",
    )
    for ranks in options.ranks:
        command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "bench.rank_solve"]
        repeats = 7 if ranks <= (os.cpu_count() or 1) else 1
        arguments = [str(options.folder), str(options.side), str(repeats)]
        output = subprocess.run(command + arguments, stdout=subprocess.PIPE, check=True).stdout
        found = json.loads(output.splitlines()[-1])
        first = first or found["seconds"] * ranks
        tables.row(
            [
                ranks,
                first / found["seconds"] if repeats > 1 else "",
                found["diagrams"],
                found["ghosts"] / (2 * plane),
                found["bytes"] / plane,
                found["messages"],
                found["reductions"] + found["exchanges"],
                found["cg_iterations"],
            ]
        )
