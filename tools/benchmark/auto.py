"""How near `auto` comes to the best fixed policy on traces, and advice to the full simulation."""

import argparse
from pathlib import Path
from statistics import mean

from .agreement import AS_SIMULATED, SIZE
from .bench import BLOCK, Bench, print_table, show_progress
from .servers import over_null_disk

FIXED = ["fifo", "lru", "clock", "lfu", "2q", "arc", "lirs", "sieve", "s3-fifo", "w-tinylfu"]
SHOWN = ["auto", "hit-density", "s3-fifo", "arc", "lirs", "lru"]
TUNED, OTHER_SIZES, OTHER_TRACES = "tuned", "other sizes", "other traces"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", type=Path, nargs="+", metavar="TRACE",
                        help="traces that auto was tuned on")
    parser.add_argument("--percents", type=float, nargs="+", default=[1, 2, 5, 10, 20, 30, 50],
                        help="cache sizes that auto was tuned at, as shares of a trace's blocks")
    parser.add_argument("--other-percents", type=float, nargs="*", default=[3, 15, 40],
                        help="sizes that it was not tuned at")
    parser.add_argument("--other-traces", type=Path, nargs="+", default=[], metavar="TRACE",
                        help="traces that it was not tuned on, which run at all sizes")
    parser.add_argument("--advice", action="store_true",
                        help="also replay each tuned case through the daemon, which takes minutes")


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


def _sizes(bench: Bench, trace: Path, *percent_lists: list[float]) -> list[set[int]]:
    (unbounded,) = bench.blkcache("sim", trace, "--policy", "fifo", "--blocks", 1 << 30)
    return [{max(int(unbounded["misses"] * percent / 100), 1) for percent in percents}
            for percents in percent_lists]


def _report(groups: dict[str, dict[str, list[float]]]) -> None:
    groups = {group: cases for group, cases in groups.items() if cases}
    print_table(f"auto: misses, divided by those of the best of {', '.join(FIXED)}", [
        ["", *SHOWN], *([f"{group}: {name}", *(f"{ratio:.3f}" for ratio in row)]
                        for group, cases in groups.items() for name, row in cases.items())])
    rows = {group: list(cases.values()) for group, cases in groups.items()}
    rows["all"] = sum(rows.values(), [])
    print_table("auto: the mean of those (best-worst)", [
        ["", "cases", *SHOWN],
        *([group, str(len(cases)),
           *(f"{mean(each):.3f} ({min(each):.3f}-{max(each):.3f})" for each in zip(*cases))]
          for group, cases in rows.items())])


def run(bench: Bench, options: argparse.Namespace) -> None:
    groups: dict[str, dict[str, list[float]]] = {TUNED: {}, OTHER_SIZES: {}, OTHER_TRACES: {}}
    errors: dict[str, list[list[float]]] = {}
    for trace in [*options.traces, *options.other_traces]:
        show_progress(trace.name)
        tuned, untuned = _sizes(bench, trace, options.percents, options.other_percents)
        sizes = sorted(tuned | untuned)
        misses = _miss_ratios(bench, trace, ["auto", "hit-density", *FIXED], sizes)
        for blocks in sizes:
            name = f"{trace.name[:24]} at {blocks}"
            group = (OTHER_TRACES if trace in options.other_traces
                     else TUNED if blocks in tuned else OTHER_SIZES)
            best = min(misses[policy, blocks] for policy in FIXED)
            groups[group][name] = [misses[policy, blocks] / best for policy in SHOWN]
            if options.advice and group == TUNED:
                show_progress(name)
                errors[name] = _advice_errors(bench, trace, blocks)

    _report(groups)
    if errors:
        errors["all"] = [sum(tables, []) for tables in zip(*errors.values())]
        print_table("auto: points of hit ratio between the advice and the full simulation", [
            ["", "policies, mean", "worst", "sizes, mean", "worst"],
            *([name, *(f"{figure:.2f}" for table in tables for figure in (mean(table), max(table)))]
              for name, tables in errors.items())])
