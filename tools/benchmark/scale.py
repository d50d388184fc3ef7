"""A large cache, a vast export, many connections, workers and misses, and long holds."""

import argparse
import contextlib
import json

from . import clients
from .bench import (BLOCK, GIB, MIB, Bench, add_selection, add_turns, count, figures_in_turns,
                    in_turns, output_of, print_table, ratios_by_round, with_range)
from .policies import online_policies
from .servers import LAZY, Server, over_null_disk

FLUSHED = 16 * MIB
MOST_SHARDS = 64


def _lazy_cache(bench: Bench, size: int, cache: int) -> contextlib.AbstractContextManager[Server]:
    return over_null_disk(bench, size, [bench.config(LAZY), f"--cache-size={cache}"])


def _cache_size(bench: Bench, options: argparse.Namespace) -> None:
    sizes = [options.small * MIB, options.large * MIB]
    with contextlib.ExitStack() as running:
        servers = {size: running.enter_context(_lazy_cache(bench, size, size)) for size in sizes}
        for size, server in servers.items():
            clients.fill(server, size)
        rates = figures_in_turns(options.rounds, sizes, lambda size: clients.batched(
            "read", servers[size], size, options.seconds).rate)
        flushes = figures_in_turns(options.rounds, sizes,
                                   lambda size: 1000 * clients.fill(servers[size], FLUSHED))
        extra = [servers[size].peak_resident_bytes() - size for size in sizes]
    growth = (extra[1] - extra[0]) / (sizes[1] - sizes[0])
    print_table("scale: two full caches", [
        ["", f"{options.small} MiB", f"{options.large} MiB", ""],
        ["batched hits/s, all over the cache", *(with_range(each, ",.0f") for each in rates),
         ratios_by_round(rates[1], rates[0])],
        [f"ms to FLUSH {FLUSHED // MIB} MiB", *(with_range(each, ".1f") for each in flushes),
         ratios_by_round(flushes[1], flushes[0])],
        ["peak memory beyond the cache",
         *(f"{more / size:.2%}" for more, size in zip(extra, sizes)),
         f"{growth:.2%} of the difference"],
    ])


def _export_size(bench: Bench, options: argparse.Namespace) -> None:
    rows = [["export", "peak resident MiB"]]
    for name, size in ("1 GiB", GIB), ("16 TiB", 16 << 40):
        with _lazy_cache(bench, size, 64 * MIB) as server:
            clients.batched("write", server, size, 2 * options.seconds)
            rows.append([name, f"{server.peak_resident_bytes() / MIB:.1f}"])
    print_table("scale: random writes all over an export, through a cache of 64 MiB", rows)


def _connections(bench: Bench, options: argparse.Namespace) -> None:
    size = 256 * MIB
    rows = [["connections", "requests/s", "least served, of the mean", "longest wait ms",
             "after the first 0.1 s"]]
    with _lazy_cache(bench, size, size) as server:
        clients.fill(server, size)
        for connections in 1, 4, 16, 64, 256:
            result = clients.batched("read", server, size, 2 * options.seconds, 8, connections)
            rows.append([str(connections), f"{result.rate:,.0f}",
                         f"{result.fewest_on_a_connection * connections / result.requests:.0%}",
                         f"{result.max_us / 1000:.1f}", f"{result.later_max_us / 1000:.1f}"])
    print_table("scale: read hits from one client thread, 8 at a time on each connection", rows)


def _workers(bench: Bench, options: argparse.Namespace) -> None:
    rows = [["hits/s", "1 worker", "2 workers", "ratio"]]
    for action in "read", "write":
        one, two = figures_in_turns(options.rounds, [1, 2], lambda workers: clients.hits_in_process(
            bench, action, workers, options.seconds))
        rows.append([action, with_range(one, ",.0f"), with_range(two, ",.0f"),
                     ratios_by_round(two, one)])
    print_table("scale: the cache alone, with no socket", rows)


def _holds(bench: Bench, options: argparse.Namespace) -> None:
    """The work is the same in every round, so the least of them has the least noise."""
    blocks = options.large * MIB // BLOCK // MOST_SHARDS
    names = [name for name in online_policies(bench, options.policies) if name != "auto"]

    def measure(name: str) -> dict[str, float]:
        return dict(json.loads(output_of(bench.build_dir / "test-bin/shard_holds", name, blocks)))

    holds = in_turns(min(options.rounds, 3), names, measure)
    kinds = list(holds[names[0]][0])
    rows = [[name, *(f"{min(turn[kind] for turn in holds[name]):.2f}" for kind in kinds)]
            for name in names]
    print_table(f"scale: the longest hold of a shard of {blocks:,} blocks, in ms of CPU time",
                [["policy", *kinds], *rows])


def _misses(bench: Bench, options: argparse.Namespace) -> None:
    few, many = figures_in_turns(options.rounds, [16, 4096], lambda in_flight: (
        clients.nanoseconds_a_miss(bench, in_flight, options.seconds)))
    print_table("scale: the cache alone, over a store that does nothing", [
        ["misses in flight", "16", "4,096", "ratio"],
        ["ns for a miss", with_range(few, ",.0f"), with_range(many, ",.0f"),
         ratios_by_round(many, few)]])


PARTS = {"cache": _cache_size, "export": _export_size, "connections": _connections,
         "workers": _workers, "misses": _misses, "holds": _holds}


def add_options(parser: argparse.ArgumentParser) -> None:
    add_selection(parser, "--parts", PARTS)
    add_turns(parser, 9, 0.5)
    parser.add_argument("--small", type=count, default=1024, metavar="MIB", help="the small cache")
    parser.add_argument("--large", type=count, default=10240, metavar="MIB", help="the large one")
    parser.add_argument("--policies", default="all", metavar="A,B", help="for the part holds")


def run(bench: Bench, options: argparse.Namespace) -> None:
    for part in options.parts:
        PARTS[part](bench, options)
