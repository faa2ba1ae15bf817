"""magmpi's benchmarks. Each prints a Markdown table; docs/performance.md says how to read them."""

import argparse
import importlib
from pathlib import Path

NAMES = ("steps",)

parser = argparse.ArgumentParser(prog="tools/benchmark", description=__doc__)
commands = parser.add_subparsers(required=True)
for name in NAMES:
    module = importlib.import_module(f"bench.{name}")
    summary = (module.__doc__ or "").splitlines()[0]
    command = commands.add_parser(name, help=summary, description=module.__doc__)
    command.add_argument("--folder", type=Path, default=Path("output/benchmark"), help="for runs")
    module.add_arguments(command)
    command.set_defaults(main=module.main)
options = parser.parse_args()
options.main(options)
