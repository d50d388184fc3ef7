"""What the shadow caches cost, and how long a switch of policy holds a request up."""

import argparse
import concurrent.futures
import contextlib
import time
from collections.abc import Iterator
from statistics import median

from . import clients
from .bench import (MIB, Bench, BenchError, add_selection, add_turns, count, in_turns, print_table,
                    with_range)
from .servers import Server, over_null_disk

PAIRS_IN_A_ROUND = 20
POLICIES = ["hit-density", "s3-fifo", "lirs", "clock-pro", "arc", "w-tinylfu", "mq:ghost=1",
            "lfu:window=0.01", "hit-density"]


@contextlib.contextmanager
def _full_cache(bench: Bench, config: str, size: int) -> Iterator[Server]:
    with over_null_disk(bench, size, [config, f"--cache-size={size}"]) as server:
        clients.fill(server, size)
        yield server


def _shadows(bench: Bench, options: argparse.Namespace) -> None:
    rows = [["cache", "shadows off", "on", "cost"]]
    for size in 256 * MIB, 64 * MIB, 8 * MIB:
        off: list[float] = []
        on: list[float] = []
        # New daemons now and then, because where its memory happens to lie makes one faster.
        for _ in range(options.rounds):
            with (_full_cache(bench, bench.config("cache: {shadows: false}"), size) as without,
                  _full_cache(bench, bench.config("cache: {shadows: true}"), size) as with_them):
                rates = in_turns(PAIRS_IN_A_ROUND, [without, with_them], lambda server: (
                    clients.batched("read", server, size, options.seconds).rate))
            off += rates[without]
            on += rates[with_them]
        cost = 1 - median(after / before for before, after in zip(off, on))
        rows.append([f"{size // MIB} MiB", with_range(off, ",.0f"), with_range(on, ",.0f"),
                     f"{cost:.1%}"])
    print_table("tuning: batched read hits/s; the cost is the median over pairs of turns", rows)


def _longest_wait_ms(server: Server, size: int, switch: bool) -> tuple[float, float]:
    """Also returns how long the switch took. Two connections reach two workers."""
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        reading = pool.submit(clients.batched, "read", server, size, 2.5, 1, 2)
        time.sleep(0.2)
        start = time.monotonic()
        if switch:
            server.reload()
        seconds = time.monotonic() - start
        if reading.done():
            raise BenchError("the switch outlasted the reader")
        return reading.result().max_us / 1000, seconds


def _switches(bench: Bench, options: argparse.Namespace) -> None:
    config, size = bench.work_dir / "switch.yaml", options.cache_size * MIB
    rows = [["switch", "workers", "took s", "longest wait ms"]]
    for workers in "auto", "1":
        config.write_text(f"workers: {workers}\ncache: {{policy: {POLICIES[0]}}}")
        with _full_cache(bench, f"--config={config}", size) as server:
            rows.append(["none", workers, "", f"{_longest_wait_ms(server, size, False)[0]:.1f}"])
            for old, new in zip(POLICIES, POLICIES[1:]):
                clients.batched("read", server, size, 3)  # hits scatter its lists over memory
                config.write_text(f'workers: {workers}\ncache: {{policy: "{new}"}}')
                wait, seconds = _longest_wait_ms(server, size, True)
                rows.append([f"{old} to {new}", workers, f"{seconds:.2f}", f"{wait:.1f}"])
    print_table(f"tuning: switches of a full cache of {options.cache_size} MiB under readers", rows)


PARTS = {"shadows": _shadows, "switches": _switches}


def add_options(parser: argparse.ArgumentParser) -> None:
    add_selection(parser, "--parts", PARTS)
    add_turns(parser, 10, 0.05)
    parser.add_argument("--cache-size", type=count, default=4096, metavar="MIB",
                        help="in MiB, for the switches")


def run(bench: Bench, options: argparse.Namespace) -> None:
    for part in options.parts:
        PARTS[part](bench, options)
