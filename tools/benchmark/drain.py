"""Time for FLUSH and for SIGTERM on a slow device, alone and while another client keeps writing."""

import argparse
import contextlib
import os
import signal
import time
from collections.abc import Callable
from statistics import median

from . import clients
from .bench import MIB, Bench, count, print_table, show_progress
from .servers import OURS, SLOW_DISK, Server, serving

SIZE = 256 * MIB


def _terminate(server: Server) -> None:
    os.kill(server.pid, signal.SIGTERM)
    os.waitid(os.P_PID, server.pid, os.WEXITED | os.WNOWAIT)


ACTIONS: dict[str, Callable[[Server], None]] = {"FLUSH": clients.flush, "SIGTERM": _terminate}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rounds", type=count, default=3, help="times that each case is run")
    parser.add_argument("--cache-size", type=count, default=32, metavar="MIB", help="in MiB")


def _seconds_per_dirty_block(bench: Bench, cache_size: int, action: str, busy: bool) -> float:
    with contextlib.ExitStack() as running, contextlib.ExitStack() as writing:
        disk = running.enter_context(serving(bench, SLOW_DISK, SIZE, ["delay-write=2ms"]))
        server = running.enter_context(
            serving(bench, OURS, SIZE, [f"--cache-size={cache_size}"], disk.uri))
        writing.enter_context(clients.writing(server, SIZE))
        while server.stats()["cache"]["evictions"] < cache_size // 4096 // 4:
            time.sleep(0.05)
        if not busy:
            writing.close()
        dirty: int = server.stats()["cache"]["dirty_blocks"]
        start = time.monotonic()
        ACTIONS[action](server)
        elapsed = time.monotonic() - start
    return elapsed / dirty


def run(bench: Bench, options: argparse.Namespace) -> None:
    rows = [["us per block dirty at the time", "alone", "under a writer", "ratio"]]
    for action in ACTIONS:
        show_progress(action)
        rounds = [[_seconds_per_dirty_block(bench, options.cache_size * MIB, action, busy)
                   for busy in (False, True)] for _ in range(options.rounds)]
        alone, busy = (median(times) * 1e6 for times in zip(*rounds))
        rows.append([action, f"{alone:.0f}", f"{busy:.0f}", f"{busy / alone:.2f}x"])
    print_table(f"drain: {options.cache_size} MiB full of scattered dirty blocks, over a device "
                "that takes 2 ms a write", rows)
