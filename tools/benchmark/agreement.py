"""What reaches the device when the daemon replays a trace, against what the simulator says."""

import argparse
import json
from pathlib import Path

from .bench import BLOCK, Bench, count, print_table, show_progress
from .servers import LAZY, over_null_disk

SIZE = 1 << 44  # so that no address wraps round
DEFAULT_MAX_AGE_MS = 30_000
AS_SIMULATED = "cache: {readahead: 0}\n" + LAZY


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=Path)
    parser.add_argument("--policy", default="lru", help="for both")
    parser.add_argument("--blocks", type=count, nargs="+", default=[1024, 16384], help="sizes")
    parser.add_argument("--kind", default="remote", help="backing.kind, and the simulated device")
    parser.add_argument("--speed", type=float,
                        help="keep to the trace's times, this many times as fast, with the "
                             "daemon's defaults; max_age is shortened to match")


def run(bench: Bench, options: argparse.Namespace) -> None:
    if options.speed:
        config = f"writeback: {{max_age: {round(DEFAULT_MAX_AGE_MS / options.speed)}ms}}\n"
        as_live, pace = ["--live"], ["--speed", options.speed]
    else:
        config = AS_SIMULATED
        as_live, pace = ["--dirty-limit", "100%", "--max-age", "off"], []
    config += f"backing: {{kind: {json.dumps(options.kind)}}}\n"
    rows = [["blocks", "figure", "simulated", "live", "difference"]]
    for blocks in options.blocks:
        show_progress(f"{blocks} blocks")
        (simulated,) = bench.blkcache("sim", options.trace, "--policy", options.policy,
                                      "--blocks", blocks, "--device", options.kind, *as_live)
        flags = [bench.config(config), f"--cache-size={blocks * BLOCK}",
                 f"--policy={options.policy}"]
        with over_null_disk(bench, SIZE, flags) as server:
            bench.blkcache("replay", options.trace, "--target", server.uri, "--overwrite", *pace)
            stats = server.stats()
        for name, live in [("hits", stats["cache"]["hits"]),
                           ("erase_block_switches", stats["device"]["erase_block_switches"]),
                           ("device_write_blocks", stats["device"]["write_bytes"] // BLOCK)]:
            difference = (live - simulated[name]) / max(simulated[name], 1)
            rows.append([str(blocks), name, f"{simulated[name]:,}", f"{live:,}",
                         f"{difference:+.1%}"])
    print_table(f"agreement: {options.policy} on {options.trace.name}", rows)
