"""The command line."""

import argparse
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from magmpi import launcher
from magmpi.errors import InputError
from magmpi.initial import make_plan
from magmpi.job.dry_run import dry_run
from magmpi.job.limits import SIGNALS, catching_signals
from magmpi.parallel import mpi
from magmpi.parallel.failure import describe, ending_together
from magmpi.simulation import Launch, report_on, whole_world
from magmpi.version import VERSION

DEMO = Path(__file__).parents[1] / "demo.toml"
EXAMPLES = """examples:
  magmpi demo
  mpirun -n 64 magmpi configs/300mpc.toml
  magmpi configs/demo.toml --set box.particles=24 --set 'output.redshifts=[3, 1]'

The same command again continues from the last checkpoint, on any number of ranks.
Exit status: 0 if done or cleanly stopped, 2 for bad input, 1 for anything else."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `magmpi --help`.")

    def _print_message(self, message: str, file: object = None) -> None:
        if _is_first():
            print(message, end="")


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = _parser().parse_args(arguments)
        comm = whole_world()
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # outside the run, there is nothing left to stop
        with catching_signals(), ending_together(comm):
            _run(comm, options)
    except KeyboardInterrupt:
        _complain("interrupted. The same command continues from the last checkpoint.")
        return 1
    except Exception as error:
        _complain(f"error: {describe(error)}")
        return 2 if isinstance(error, InputError) else 1
    return 0


def _parser() -> Parser:
    parser = Parser(
        prog="magmpi",
        description="Run a cosmological simulation with Monge-Ampere gravity.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("config", metavar="CONFIG.toml", help="a config file, or the word demo")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="override a key; the value is TOML, or a bare word or path",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="check the config and its inputs, print the memory, disk and time needed, and stop",
    )
    parser.add_argument("--version", action="version", version=f"magmpi {VERSION}")
    return parser


def _run(comm: mpi.Comm, options: argparse.Namespace) -> None:
    config = DEMO if options.config == "demo" else options.config
    plan = mpi.from_root(comm, lambda: make_plan(config, options.set))
    if options.dry_run:
        dry_run(comm, plan, report_on(comm))
    else:
        Launch(comm, plan, report_on(comm), launcher.STARTED).run()


def _is_first() -> bool:
    """Under a launcher from another MPI, every process is rank 0 and only the launcher knows."""
    _, _, rank = launcher.announced() or ("", 1, 0)
    return mpi.WORLD.rank == 0 and (mpi.WORLD.size > 1 or rank == 0)


def _complain(message: str) -> None:
    if _is_first():
        print(f"magmpi: {message}", file=sys.stderr, flush=True)
    mpi.WORLD.Barrier()  # the launcher ends all ranks as soon as one fails
