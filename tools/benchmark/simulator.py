"""Accesses a second of blkcache sim on one core, with and without reading the trace."""

import argparse
import json
import os
import time
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from .bench import Bench, count, in_turns, output_of, print_table, with_range

# The program reads a trace once, however many sizes it simulates. So the time that further sizes
# add is that of simulating alone.
FURTHER_SIZES = 6


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    parser.add_argument("--policies", default="lru,arc,s3-fifo,lirs", metavar="A,B",
                        help="which to run")
    parser.add_argument("--blocks", type=count, default=27_000,
                        help="cache size, in blocks of 4 KiB")
    parser.add_argument("--rounds", type=count, default=6, help="turns that each policy takes")


@dataclass(frozen=True)
class Turn:
    accesses: int
    seconds: float
    seconds_with_further: float


def run(bench: Bench, options: argparse.Namespace) -> None:
    # The cores of a virtual machine differ in speed, so each policy goes round all of them.
    cores = {policy: cycle(os.sched_getaffinity(0)) for policy in options.policies.split(",")}
    for trace in options.traces:
        turns = in_turns(options.rounds, cores, lambda policy: _take_turn(
            ["taskset", "--cpu-list", next(cores[policy]), bench.build_dir / "bin/blkcache", "sim",
             trace.absolute(), "--json", "--policy", policy], options.blocks))
        rows = [["policy", "simulating alone", "whole command"]]
        rows += [[policy, _rate_alone(taken), _rate_of_whole(taken)]
                 for policy, taken in turns.items()]
        print_table(f"simulator: millions of accesses a second, {trace.name}, "
                    f"{options.blocks:,} blocks", rows)
    print("  median (range) on one core; the whole command includes starting and reading the trace")


def _rate_alone(turns: list[Turn]) -> str:
    # A disturbed run with one size would make the further sizes seem cheap, so the quickest counts.
    quickest = min(turn.seconds for turn in turns)
    added = [turn.seconds_with_further - quickest for turn in turns]
    if min(added) <= 0:
        return "too short to time"
    return with_range((FURTHER_SIZES * turns[0].accesses / each / 1e6 for each in added), ".1f")


def _rate_of_whole(turns: list[Turn]) -> str:
    return with_range((turn.accesses / turn.seconds / 1e6 for turn in turns), ".1f")


def _take_turn(command: list[object], blocks: int) -> Turn:
    sizes = ",".join(str(blocks + more) for more in range(1 + FURTHER_SIZES))
    start = time.perf_counter()
    output = output_of(*command, "--blocks", blocks)
    middle = time.perf_counter()
    output_of(*command, "--blocks", sizes)
    end = time.perf_counter()
    return Turn(json.loads(output)[0]["accesses"], middle - start, end - middle)
