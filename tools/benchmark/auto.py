"""How near `auto` comes to the best fixed policy on traces, and advice to the full simulation."""

import argparse
from pathlib import Path
from statistics import mean

from .agreement import AS_SIMULATED, SIZE
from .bench import BLOCK, Bench, print_table, show_progress
from .servers import over_null_disk

FIXED = ["fifo", "lru", "clock", "lfu", "2q", "arc", "lirs", "sieve", "s3-fifo", "w-tinylfu"]
SHOWN = ["auto", "s3-fifo", "arc", "lirs", "lru"]
FEWEST_BLOCKS = 200


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    parser.add_argument("--percents", type=float, nargs="+", default=[2, 10, 30],
                        help="cache sizes, as shares of a trace's distinct blocks")
    parser.add_argument("--advice", action="store_true",
                        help="also replay each case through the daemon, which takes minutes")


def _miss_ratios(bench: Bench, trace: Path, policies: list[str],
                 sizes: list[int]) -> dict[tuple[str, int], float]:
    rows = bench.blkcache("sim", trace, "--policy", ",".join(policies),
                          "--blocks", ",".join(map(str, sizes)))
    return {(row["policy"], row["blocks"]): row["miss_ratio"] for row in rows}


def _advice_errors(bench: Bench, trace: Path, blocks: int) -> list[list[float]]:
    """In points of hit ratio: for the candidates, and for the sizes."""
    flags = [bench.config(AS_SIMULATED), f"--cache-size={blocks * BLOCK}"]
    with over_null_disk(bench, SIZE, flags) as server:
        bench.blkcache("replay", trace, "--target", server.uri, "--overwrite", "--depth", 4)
        advice = server.advice()
    errors = []
    for table in advice["policies"], advice["sizes"]:
        estimates = {(row["policy"], row["size_bytes"] // BLOCK): row["hit_ratio"] for row in table}
        policies, sizes = zip(*estimates)
        full = _miss_ratios(bench, trace, list(set(policies)), list(set(sizes)))
        errors.append([100 * abs(1 - full[case] - hits) for case, hits in estimates.items()])
    return errors


def run(bench: Bench, options: argparse.Namespace) -> None:
    cases: dict[str, list[float]] = {}
    errors: dict[str, list[list[float]]] = {}
    for trace in options.traces:
        (unbounded,) = bench.blkcache("sim", trace, "--policy", "fifo", "--blocks", 1 << 30)
        sizes = sorted({max(int(unbounded["misses"] * percent / 100), FEWEST_BLOCKS)
                        for percent in options.percents})
        misses = _miss_ratios(bench, trace, ["auto", *FIXED], sizes)
        for blocks in sizes:
            name = f"{trace.name[:24]} at {blocks}"
            show_progress(name)
            best = min(misses[policy, blocks] for policy in FIXED)
            cases[name] = [misses[policy, blocks] / best for policy in SHOWN]
            if options.advice:
                errors[name] = _advice_errors(bench, trace, blocks)

    columns = list(zip(*cases.values()))
    cases |= {"mean": list(map(mean, columns)), "worst": list(map(max, columns))}
    print_table(f"auto: misses, divided by those of the best of {', '.join(FIXED)}", [
        ["", *SHOWN], *([name, *(f"{ratio:.3f}" for ratio in row)] for name, row in cases.items())])
    if errors:
        errors["all"] = [sum(tables, []) for tables in zip(*errors.values())]
        print_table("auto: points of hit ratio between the advice and the full simulation", [
            ["", "policies, mean", "worst", "sizes, mean", "worst"],
            *([name, *(f"{figure:.2f}" for table in tables for figure in (mean(table), max(table)))]
              for name, tables in errors.items())])
