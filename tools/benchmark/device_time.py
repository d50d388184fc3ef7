"""A device's modelled time with the defaults, against the best fixed policy under `cluster`."""

import argparse
from pathlib import Path
from statistics import mean
from typing import Any

from .bench import Bench, count, print_table, show_progress

COSTLY = ["device_reads", "device_read_blocks", "device_write_blocks", "erase_block_switches"]
# The defaults for an SSD.
UNAWARE = ["--writeback", "cluster", "--policy", "auto:write_cost=1"]
Runs = list[dict[str, Any]]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    parser.add_argument("--blocks", type=count, nargs="+", default=[1024, 4096, 16384],
                        help="cache sizes, in blocks of 4 KiB")
    parser.add_argument("--devices", nargs="+", default=["microsd", "emmc2", "hdd"],
                        help="the first is also run with the daemon's age and limit")
    parser.add_argument("--journal", default="256M", help="its size, for those runs")


def _contenders(runs: Runs) -> str:
    """Under `cluster` no count depends on the device, so one that loses in all is never best."""
    def beats(one: dict[str, Any], other: dict[str, Any]) -> bool:
        ours, theirs = ([run[key] for key in COSTLY] for run in (one, other))
        return ours != theirs and all(a <= b for a, b in zip(ours, theirs))

    fixed = [run for run in runs if run["policy"] not in ("auto", "opt")]
    return ",".join(run["policy"] for run in fixed if not any(beats(other, run) for other in fixed))


def _against_fixed(bench: Bench, case: list[object], devices: list[str]) -> list[float]:
    contenders = _contenders(bench.blkcache(*case, "--policy", "all", "--writeback", "cluster"))
    ratios = []
    for device in devices:
        (ours,) = bench.blkcache(*case, "--device", device, "--policy", "auto")
        fixed = bench.blkcache(*case, "--device", device, "--policy", contenders,
                               "--writeback", "cluster")
        ratios.append(ours["modelled_seconds"] / min(run["modelled_seconds"] for run in fixed))
    return ratios


def _live(bench: Bench, case: list[object], device: str, journal: str) -> list[str]:
    flags = [*case, "--device", device, "--live"]
    (unaware,) = bench.blkcache(*flags, *UNAWARE)
    (ours,) = bench.blkcache(*flags, "--policy", "auto", "--journal", journal)
    return [f"{ours['modelled_seconds'] / unaware['modelled_seconds']:.2f}",
            *(f"{switches:,}" for switches in (
                ours["client_switches"], unaware["erase_block_switches"],
                ours["erase_block_switches"], ours["with_journal_switches"]))]


def run(bench: Bench, options: argparse.Namespace) -> None:
    ratios: dict[str, list[float]] = {}
    live = [["", "time, against cluster", "switches: no cache", "cluster", "defaults", "journal"]]
    for trace in options.traces:
        for blocks in options.blocks:
            name = f"{trace.name[:24]} at {blocks}"
            show_progress(name)
            case = ["sim", trace, "--blocks", blocks]
            ratios[name] = _against_fixed(bench, case, options.devices)
            live.append([name, *_live(bench, case, options.devices[0], options.journal)])
    by_device = list(zip(*ratios.values()))
    ratios |= {"mean": list(map(mean, by_device)), "worst": list(map(max, by_device))}
    print_table("time: modelled, with the defaults, divided by the best fixed policy's", [
        ["", *options.devices],
        *([name, *(f"{ratio:.3f}" for ratio in row)] for name, row in ratios.items())])
    print_table(f"time: modelled on {options.devices[0]}, with max_age and dirty_limit", live)
