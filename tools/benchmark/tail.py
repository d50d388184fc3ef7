"""The 99th percentile of a hit during write-back, commits and applies, against a quiet time."""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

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


def _p99_us(reads_to: Server, writes_to: Server | None, background: Background, size: int,
            seconds: float) -> float:
    hot = size // 64
    group, counter = background.proof
    for _ in range(2):  # or the writer's last turn would make some of the reads misses
        clients.batched("read", reads_to, hot, seconds / 20)
    if writes_to is None:
        return clients.batched("read", reads_to, hot, seconds, depth=1).p99_us
    with clients.writing(writes_to, size - hot, hot):
        clients.batched("read", reads_to, hot, seconds / 2, depth=1)  # while dirty blocks pile up
        before = writes_to.stats()[group][counter]
        p99 = clients.batched("read", reads_to, hot, seconds, depth=1).p99_us
        if writes_to.stats()[group][counter] == before:
            raise BenchError(f"{group}.{counter} stood still under the writer; raise --seconds")
    writes_to.command("flush")
    _wait_for_quiet(writes_to)
    return p99


def _compare(bench: Bench, options: argparse.Namespace, name: str, image: Path) -> list[str]:
    """The bystander is a second daemon that has no other work. What it suffers is the machine's."""
    background, size = BACKGROUNDS[name], options.size * MIB
    flags = [f"--cache-size={size // 8}"]
    journal = [journal_flag(bench, bench.work_dir / f"{name}.journal", background.journal_bytes,
                            background.deferred_for)] if background.journal_bytes else []
    with (serving(bench, OURS, size, flags + journal, image) as server,
          serving(bench, OURS, size, flags) as bystander):
        clients.fill(bystander, size // 64)
        turns = {"quiet": (server, None), "busy": (server, server), "beside": (bystander, server)}
        quiet, busy, beside = in_turns(options.rounds, turns, lambda turn: _p99_us(
            *turns[turn], background, size, options.seconds)).values()
        stop_cleanly(server)  # or the image would still belong to its journal
    within = sum(one <= 2 * other for one, other in zip(busy, quiet))
    return [name, *(with_range(each, ",.0f") for each in (quiet, busy, beside)),
            ratios_by_round(busy, quiet), f"{within} of {options.rounds}"]


def run(bench: Bench, options: argparse.Namespace) -> None:
    size, image = options.size * MIB, bench.work_dir / "shared.img"
    with serving(bench, OURS, size, [], image) as server:
        clients.fill(server, size)
    print_table("tail: p99 in us of hits at depth 1, beside a client that writes flat out", [
        ["during", "quiet", "busy", "a bystander meanwhile", "busy to quiet", "within 2x"],
        *(_compare(bench, options, name, image) for name in options.during)])
