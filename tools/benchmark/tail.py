"""The 99th percentile of a hit during write-back, commits and applies, against a quiet time."""

import argparse
import contextlib
import time
from dataclasses import dataclass

from . import clients
from .bench import (MIB, Bench, BenchError, add_selection, add_turns, count, in_turns, print_table,
                    ratios_by_round, with_range)
from .journaled import journal_flag, stop_cleanly
from .servers import OURS, Server, serving


@dataclass(frozen=True)
class Background:
    """`proof` is the counter in the statistics that this work makes grow."""
    proof: tuple[str, str]
    journal_bytes: int = 0
    deferred_for: float | None = None


BACKGROUNDS = {
    "write-back": Background(("device", "writes")),
    "commit": Background(("journal", "commits"), 1024 * MIB, deferred_for=0.2),
    "apply": Background(("journal", "applied_blocks"), 16 * MIB),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    add_selection(parser, "--during", BACKGROUNDS)
    add_turns(parser, 10, 1)
    parser.add_argument("--size", type=count, default=1024, metavar="MIB", help="of the file")


def _wait_for_quiet(server: Server) -> None:
    writes = None
    while writes != (writes := server.stats()["device"]["writes"]):
        time.sleep(0.1)


def _p99_us(server: Server, background: Background, size: int, seconds: float,
            is_busy: bool) -> float:
    hot = size // 64
    group, counter = background.proof
    for _ in range(2):  # or the writer's last turn would make some of the reads misses
        clients.batched("read", server, hot, seconds / 20)
    with contextlib.ExitStack() as writer:
        if is_busy:
            writer.enter_context(clients.writing(server, size - hot, hot))
            clients.batched("read", server, hot, seconds / 2, depth=1)  # while dirty blocks pile up
        before = server.stats()[group][counter]
        p99 = clients.batched("read", server, hot, seconds, depth=1).p99_us
        if is_busy and server.stats()[group][counter] == before:
            raise BenchError(f"{group}.{counter} stood still under the writer; raise --seconds")
    server.command("flush")
    _wait_for_quiet(server)
    return p99


def run(bench: Bench, options: argparse.Namespace) -> None:
    size, image = options.size * MIB, bench.work_dir / "shared.img"
    with serving(bench, OURS, size, [], image) as server:
        clients.fill(server, size)
    rows = [["during", "busy", "quiet", "ratio", "rounds within 2x"]]
    for name in options.during:
        background = BACKGROUNDS[name]
        flags = [f"--cache-size={size // 8}"]
        if background.journal_bytes:
            flags.append(journal_flag(bench, bench.work_dir / f"{name}.journal",
                                      background.journal_bytes, background.deferred_for))
        with serving(bench, OURS, size, flags, image) as server:
            busy, quiet = in_turns(options.rounds, [True, False], lambda is_busy: _p99_us(
                server, background, size, options.seconds, is_busy)).values()
            if background.journal_bytes:
                stop_cleanly(server)  # or the image would still belong to this journal
        within = sum(one <= 2 * other for one, other in zip(busy, quiet))
        rows.append([name, with_range(busy, ",.0f"), with_range(quiet, ",.0f"),
                     ratios_by_round(busy, quiet), f"{within} of {options.rounds}"])
    print_table("tail: p99 in us of hits at depth 1, beside a client that writes flat out", rows)
