"""A cache far smaller than the data, beside qemu-nbd with no cache, on the same file."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from . import clients
from .bench import MIB, Bench, add_selection, add_turns, count, in_turns, print_table, verdict
from .servers import OURS, UNCACHED, Server, serving


@dataclass(frozen=True)
class Sample:
    rate: float
    worst_second: float = 1  # as a share of the median second


def _batched(action: str, server: Server, size: int, duration: float) -> Sample:
    result = clients.batched(action, server, size, duration)
    by_second = result.requests_by_second or [1]
    return Sample(result.rate, min(by_second) / median(by_second))


def _fio(pattern: str, depth: int, server: Server, size: int, duration: float) -> Sample:
    side = "write" if "write" in pattern else "read"
    log = server.folder / "fio"
    job = clients.fio(server, size, f"--rw={pattern}", f"--iodepth={depth}",
                      *clients.lasting(duration), f"--write_iops_log={log}",
                      "--log_avg_msec=1000")[side]
    lines = log.with_name("fio_iops.1.log").read_text().splitlines()
    by_second = [int(line.split(",")[1]) for line in lines] or [1]
    return Sample(job["iops"], min(by_second) / median(by_second))


@dataclass(frozen=True)
class Load:
    goal: float  # times qemu-nbd
    run: Callable[[Server, int, float], Sample]
    must_be_steady: bool = False


LOADS = {
    "fio-random-read-32": Load(2, lambda *at: _fio("randread", 32, *at)),
    "fio-sequential-read-1": Load(3, lambda *at: _fio("read", 1, *at)),
    "batch-random-read": Load(2, lambda *at: _batched("read", *at)),
    "batch-random-write": Load(2, lambda *at: _batched("write", *at), must_be_steady=True),
    # Last, because the batching client checks what it reads and fio writes other bytes.
    "fio-random-write-32": Load(2, lambda *at: _fio("randwrite", 32, *at), must_be_steady=True),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    add_selection(parser, "--loads", LOADS)
    add_turns(parser, 3, 5)
    parser.add_argument("--size", type=count, default=1024, metavar="MIB", help="of the file")
    parser.add_argument("--cache-size", type=count, default=64, metavar="MIB", help="in MiB")


def run(bench: Bench, options: argparse.Namespace) -> None:
    size, image = options.size * MIB, bench.work_dir / "shared.img"
    flags = [f"--cache-size={options.cache_size}MiB"]
    with serving(bench, OURS, size, flags, image) as server:
        clients.fill(server, size)

    rows = [["4 KiB requests/s", OURS, UNCACHED, "ratio", "worst second", "goal", ""]]
    for load_name in (name for name in LOADS if name in options.loads):
        load = LOADS[load_name]

        def measure(name: str) -> Sample:
            with serving(bench, name, size, flags if name == OURS else [], image) as server:
                sample = load.run(server, size, options.seconds)  # from a cold start
                clients.flush(server)
            return sample

        samples = in_turns(options.rounds, [OURS, UNCACHED], measure)
        ours, theirs = (median(sample.rate for sample in samples[name]) for name in samples)
        worst = min(sample.worst_second for sample in samples[OURS])
        met = ours >= load.goal * theirs and (worst >= 0.5 or not load.must_be_steady)
        rows.append([load_name, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}x",
                     f"{worst:.0%}", f"{load.goal:g}x", verdict(met)])
    print_table(f"flash: a cache of {options.cache_size} MiB over {options.size} MiB; medians of "
                f"{options.rounds} interleaved rounds of {options.seconds:g} s", rows)
