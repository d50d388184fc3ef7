"""What the shadow caches cost, and how long a switch of policy holds a request up."""

import argparse
import collections
import concurrent.futures
import contextlib
import os
import time
from collections.abc import Iterable, Iterator, Sequence

from . import clients
from .bench import (MIB, Bench, BenchError, add_selection, add_turns, count, print_table,
                    with_range)
from .servers import Server, over_null_disk

POLICIES = ["hit-density", "s3-fifo", "lirs", "clock-pro", "arc", "w-tinylfu", "mq:ghost=1",
            "lfu:window=0.01", "hit-density"]


@contextlib.contextmanager
def _full_cache(bench: Bench, config: str, size: int) -> Iterator[Server]:
    with over_null_disk(bench, size, [config, f"--cache-size={size}"]) as server:
        clients.fill(server, size)
        yield server


def _move_to(core: int, pids: Iterable[int]) -> None:
    for pid in pids:
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a client that is done
            for thread in os.listdir(f"/proc/{pid}/task"):
                os.sched_setaffinity(int(thread), {core})


def _rates_side_by_side(servers: Sequence[Server], size: int, seconds: float) -> list[float]:
    """The shadows rest between shifts, so taking turns would hand them that time for nothing.

    Instead each server shares one core with its client, and the pairs keep swapping cores.
    """
    cores = collections.deque(sorted(os.sched_getaffinity(0))[:len(servers)])
    if len(cores) < len(servers):
        raise BenchError(f"this needs {len(servers)} cores")
    with contextlib.ExitStack() as running:
        readers = [running.enter_context(clients.reading(each, size, seconds)) for each in servers]
        while any(reader.poll() is None for reader in readers):
            for core, server, reader in zip(cores, servers, readers):
                _move_to(core, [server.pid, reader.pid])
            cores.rotate()
            time.sleep(0.1)
        results = [clients.result_of(reader) for reader in readers]
    return [result.rate for result in results]


def _shadows(bench: Bench, options: argparse.Namespace) -> None:
    rows = [["cache", "shadows off", "on", "cost"]]
    for size in 256 * MIB, 64 * MIB, 8 * MIB:
        rates = []
        # New daemons for each round, because where its memory happens to lie makes one faster.
        for _ in range(options.rounds):
            with (_full_cache(bench, bench.config("cache: {shadows: false}"), size) as without,
                  _full_cache(bench, bench.config("cache: {shadows: true}"), size) as with_them):
                rates.append(_rates_side_by_side([without, with_them], size, options.seconds))
        rows.append([f"{size // MIB} MiB", *(with_range(each, ",.0f") for each in zip(*rates)),
                     with_range((100 * (1 - on / off) for off, on in rates), ".1f", "%")])
    print_table("tuning: batched read hits/s, on one core with the client", rows)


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
        return reading.result().later_max_us / 1000, seconds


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
    add_turns(parser, 5, 20)
    parser.add_argument("--cache-size", type=count, default=4096, metavar="MIB",
                        help="in MiB, for the switches")


def run(bench: Bench, options: argparse.Namespace) -> None:
    for part in options.parts:
        PARTS[part](bench, options)
