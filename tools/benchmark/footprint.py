"""Resident memory with a full cache, and processor use and wake-ups when idle."""

import argparse
import time
from collections.abc import Callable

from . import clients
from .bench import MIB, Bench, count, print_table, seconds
from .servers import OURS, Server, serving


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cache-size", type=count, default=256, metavar="MIB", help="in MiB")
    parser.add_argument("--policy", default="auto", help="the eviction policy")
    parser.add_argument("--layers", action="store_true", help="add a journal and a flash tier")
    parser.add_argument("--seconds", type=seconds, default=3, help="length of each load")
    parser.add_argument("--idle", type=seconds, default=10, help="seconds of idle time")
    parser.add_argument("--pause", type=seconds, default=20,
                        help="seconds between the last load and the idle time")


def _memory_rows(server: Server, cache_bytes: int, size: int, length: float) -> list[list[str]]:
    """A peak never falls, so the loads go from the lightest to the heaviest."""
    def small_requests() -> None:
        clients.fill(server, size)
        for action in ("write", "read"):
            clients.batched(action, server, size, length, connections=2)

    def two_clients(*options: str) -> None:
        clients.fio(server, size // 2, "--numjobs=2", f"--offset_increment={size // 2}",
                    *clients.lasting(length), *options)

    loads: dict[str, Callable[[], None]] = {
        "4 KiB writes and reads": small_requests,
        "and sequential reads of 128 KiB": lambda: two_clients("--rw=read", "--bs=128k"),
        "and 1 MiB writes and reads, 8 at once":
            lambda: two_clients("--rw=randrw", "--bs=1m", "--iodepth=4"),
    }
    bound = 24 * MIB + 0.03 * cache_bytes
    rows = [["peak resident MiB beyond the cache", "measured", "24 MiB + 3%", "share of it"]]
    for name, load in loads.items():
        load()
        extra = server.peak_resident_bytes() - cache_bytes
        rows.append([name, f"{extra / MIB:.1f}", f"{bound / MIB:.1f}", f"{extra / bound:.0%}"])
    return rows


def _idle_rows(server: Server, cache_bytes: int, length: float) -> list[list[str]]:
    start = time.monotonic()
    cpu_before, wake_ups_before = server.cpu_seconds(), server.wake_ups()
    time.sleep(length)
    cpu, wake_ups = server.cpu_seconds() - cpu_before, server.wake_ups() - wake_ups_before
    elapsed = time.monotonic() - start
    return [["", "measured"],
            ["share of a core", f"{cpu / elapsed:.3%}"],
            ["wake-ups a second, of all threads", f"{wake_ups / elapsed:.1f}"],
            ["resident MiB beyond the cache",
             f"{(server.resident_bytes() - cache_bytes) / MIB:.1f}"]]


def run(bench: Bench, options: argparse.Namespace) -> None:
    cache_bytes = options.cache_size * MIB
    size = max(2 * cache_bytes, 16 * MIB)
    config = f"workers: 2\ncache: {{size: {cache_bytes}, policy: '{options.policy}'}}\n"
    if options.layers:
        config += (f"journal: {{path: '{bench.work_dir}/journal', size: 64MiB}}\n"
                   f"flash_tier: {{path: '{bench.work_dir}/tier', size: 64MiB}}\n")
    with serving(bench, OURS, size, [bench.config(config)]) as server:
        print_table(f"footprint: a cache of {options.cache_size} MiB, two workers and two clients",
                    _memory_rows(server, cache_bytes, size, options.seconds))
        clients.flush(server)
        time.sleep(options.pause)
        print_table("footprint: idle", _idle_rows(server, cache_bytes, options.idle))
