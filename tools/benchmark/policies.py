"""Hit ratio of each policy in the live daemon, under fio's access distributions."""

import argparse

from . import clients
from .bench import MIB, Bench, add_selection, count, print_table, show_progress
from .servers import OURS, serving

# The matrix of Grüneberg (2023), with 4 KiB requests and a smaller cache.
DISTRIBUTIONS = {
    "zipf": "zipf:1.1",
    "normal": "normal",
    "zoned": "zoned:60/10:30/10:8/10:2/10",
    "uniform": "random",
}
OFFLINE_POLICIES = {"opt"}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--policies", default="all", metavar="A,B", help="which to run")
    add_selection(parser, "--distributions", DISTRIBUTIONS)
    add_selection(parser, "--write-percents", ["0", "10", "50"])
    add_selection(parser, "--jobs", ["1", "4"])
    parser.add_argument("--cache-size", type=count, default=8, metavar="MIB", help="in MiB")
    parser.add_argument("--data-size", type=count, default=64, metavar="MIB", help="in MiB")
    parser.add_argument("--requests", type=count, default=40_000, help="in each run")


def online_policies(bench: Bench, choice: str) -> list[str]:
    """`choice` is "all", or names with commas between."""
    if choice != "all":
        return choice.split(",")
    listed = (policy["name"] for policy in bench.blkcache("policies"))
    return [name for name in listed if name not in OFFLINE_POLICIES]


def run(bench: Bench, options: argparse.Namespace) -> None:
    names = online_policies(bench, options.policies)
    print(f"\nHit ratio of {options.requests:,} requests of 4 KiB to {options.data_size} MiB, "
          f"starting with an empty cache of {options.cache_size} MiB.")
    for jobs in options.jobs:
        for writes in options.write_percents:
            title = f"{writes}% writes, {jobs} {'job' if jobs == '1' else 'jobs'}"
            rows = [["policy", *options.distributions]]
            for name in names:
                show_progress(f"{title}: {name}")
                ratios = (_hit_ratio(bench, options, name, distribution, writes, int(jobs))
                          for distribution in options.distributions)
                rows.append([name, *(f"{ratio:.1%}" for ratio in ratios)])
            print_table(title, rows)


def _hit_ratio(bench: Bench, options: argparse.Namespace, policy: str, distribution: str,
               write_percent: str, jobs: int) -> float:
    size = options.data_size * MIB
    flags = [f"--cache-size={options.cache_size}MiB", f"--policy={policy}"]
    with serving(bench, OURS, size, flags) as server:
        clients.fio(server, size, "--rw=randrw", f"--rwmixwrite={write_percent}", "--randseed=1",
                    f"--random_distribution={DISTRIBUTIONS[distribution]}", f"--numjobs={jobs}",
                    f"--io_size={max(1, options.requests // jobs) * 4096}")
        return float(server.stats()["cache"]["hit_ratio"])
