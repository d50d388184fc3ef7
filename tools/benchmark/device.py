"""Misses and write-back, against what fio gets from the bare file."""

import argparse
from pathlib import Path

from . import clients
from .bench import (MIB, Bench, add_turns, count, figures_in_turns, print_table, ratios_by_round,
                    with_range)
from .servers import LAZY, OURS, serving

SIDES = [OURS, "fio"]


def add_options(parser: argparse.ArgumentParser) -> None:
    add_turns(parser, 5, 1)
    parser.add_argument("--size", type=count, default=1024, metavar="MIB", help="of the file")


def _on_bare_file(image: Path, *options: str) -> list[str]:
    return ["--ioengine=io_uring", "--direct=1", f"--filename={image}", *options]


def _misses_a_second(bench: Bench, image: Path, size: int, duration: float, side: str) -> float:
    if side == OURS:
        with serving(bench, OURS, size, [f"--cache-size={size // 16}"], image) as server:
            rate = clients.batched("read", server, size, duration).rate
            return rate * (1 - float(server.stats()["cache"]["hit_ratio"]))
    return float(clients.run_fio(*_on_bare_file(
        image, "--rw=randread", "--randrepeat=0", f"--iodepth={clients.DEPTH}",
        f"--iodepth_batch_submit={clients.BATCH}", f"--iodepth_batch_complete_max={clients.DEPTH}",
        *clients.lasting(duration)))["read"]["iops"])


def _mib_drained_a_second(bench: Bench, image: Path, size: int, side: str) -> float:
    """Each side's time includes a sync."""
    if side == OURS:
        flags = [bench.config(LAZY), f"--cache-size={size}"]
        with serving(bench, OURS, size, flags, image) as server:
            return size / MIB / clients.fill(server, size)
    job = clients.run_fio(*_on_bare_file(image, "--rw=write", "--bs=1m", "--iodepth=4",
                                         "--end_fsync=1"))
    return size / MIB / float(job["job_runtime"] / 1000)


def run(bench: Bench, options: argparse.Namespace) -> None:
    size, image = options.size * MIB, bench.work_dir / "shared.img"
    with serving(bench, OURS, size, [], image) as server:
        clients.fill(server, size)
    rows = [["", OURS, "yardstick", "ratio"]]

    def add(name: str, figures: list[list[float]]) -> None:
        rows.append([name, *(with_range(each, ",.0f") for each in figures),
                     ratios_by_round(*figures)])

    add("random 4 KiB misses/s, to fio on io_uring", figures_in_turns(
        options.rounds, SIDES,
        lambda side: _misses_a_second(bench, image, size, options.seconds, side)))
    add("MiB/s drained, to fio's direct writes", figures_in_turns(
        options.rounds, SIDES, lambda side: _mib_drained_a_second(bench, image, size, side)))
    print_table(f"device: a file of {options.size} MiB; median (range) of {options.rounds} "
                "interleaved rounds", rows)
