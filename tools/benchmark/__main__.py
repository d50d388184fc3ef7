"""Installs missing packages, builds, and benchmarks. With no suite: speed, then footprint."""

import argparse
import contextlib
import os
import platform
import re
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import (agreement, application, auto, deferred, device, device_time, drain, extents, flash,
               footprint, journal, journal_peers, kernel, order, policies, scale, simulator, speed,
               tail, tier, tuning, var_log, wear)
from .bench import Bench, BenchError

# Each has a docstring, add_options(parser) and run(bench, options).
SUITES = {suite.__name__.rpartition(".")[2]: suite for suite in (
    speed, footprint, device, tail, scale, application, flash, drain, tier, tuning, auto,
    policies, agreement, simulator, order, wear, journal, deferred, kernel)} | {
        "map": extents, "journal-peers": journal_peers, "time": device_time, "var-log": var_log}
DEFAULT_SUITES = ["speed", "footprint"]


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__, allow_abbrev=False)
    parser.add_argument("--build-dir", type=Path, default=Path("build"), metavar="DIR",
                        help="where to build (default: build/)")
    parser.add_argument("--no-build", action="store_true", help="use what is already built")
    parser.add_argument("--dir", type=Path, default=Path("/var/tmp"),
                        help="a folder on the disk to put the images on (default: %(default)s)")
    suites = parser.add_subparsers(dest="suite", title="suites, each with its own --help")
    for name, suite in SUITES.items():
        suite.add_options(suites.add_parser(
            name, help=suite.__doc__, description=suite.__doc__,
            formatter_class=argparse.ArgumentDefaultsHelpFormatter))
    return parser


def describe_machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    processor = model[1] if model else platform.machine()
    return f"{len(os.sched_getaffinity(0))} cores of {processor}, Linux {platform.release()}"


def stolen_and_total_ticks() -> tuple[int, int]:
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


@contextlib.contextmanager
def reporting_stolen_time() -> Iterator[None]:
    stolen_before, total_before = stolen_and_total_ticks()
    yield
    stolen, total = stolen_and_total_ticks()
    share = (stolen - stolen_before) / max(total - total_before, 1)
    if share >= 0.01:
        print(f"\nThe hypervisor withheld {share:.0%} of the CPU time, which skews these figures.")


def main() -> int:
    parser = make_parser()
    runs = [parser.parse_args()]
    if runs[0].suite is None:
        runs = [parser.parse_args([*sys.argv[1:], name]) for name in DEFAULT_SUITES]
    # Unwind as for Ctrl-C, so that the servers and their images go away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(describe_machine())
    try:
        for options in runs:
            with tempfile.TemporaryDirectory(prefix="blkcache-bench-", dir=options.dir) as folder:
                bench = Bench(options.build_dir.resolve(), Path(folder).resolve())
                with reporting_stolen_time():
                    SUITES[options.suite].run(bench, options)
    except (BenchError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
