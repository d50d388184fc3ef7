"""`blkcache sim`: what it counts, what it prints, and what it refuses."""

import bz2
import collections
import csv
import ctypes
import gzip
import io
import json
import lzma
import os
import pty
import re
import subprocess

import pytest

from harness import BLOCK, KIB, MIB, ROOT
from harness.lab import SYNC, iolog, on_blocks, read_iolog, sim, workload

EVICT = ["--writeback", "evict"]


def zstd(data):
    library = ctypes.CDLL("libzstd.so.1")
    packed = ctypes.create_string_buffer(len(data) + KIB)
    sizes = map(ctypes.c_size_t, (len(packed), len(data)))
    length = library.ZSTD_compress(packed, next(sizes), data, next(sizes), 1)
    return packed.raw[:length]


COMPRESSORS = {
    "gzip": gzip.compress,
    "xz": lzma.compress,
    "lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE),
    "zstd": zstd,
    "bzip2": bz2.compress,
}


@pytest.fixture
def trace(box):
    return iolog(box, workload(3000, 600, write_share=0.4, longest=3))


def after_cache(box, requests, *flags, policy="lru", blocks=2):
    """Returns the figures of a run, and what reached the device."""
    path = box.path("after.iolog")
    (result,) = sim(box, iolog(box, requests), "--policy", policy, "--blocks", blocks, *EVICT,
                    "--after-cache", path, *flags)
    return result, read_iolog(path)


def test_lru_agrees_with_a_plain_model(box):
    requests = workload(3000, 600, write_share=0.4, longest=3)
    cache, expected = collections.OrderedDict(), collections.Counter()
    for action, offset, length in requests:
        for block in range(offset // BLOCK, (offset + length) // BLOCK):
            expected["hits" if block in cache else "misses"] += 1
            expected["read_misses"] += block not in cache and action == "read"
            cache[block] = cache.pop(block, False) or action == "write"
            if len(cache) > 100:
                expected["dirty_evictions"] += cache.popitem(last=False)[1]
    expected["dirty_at_end"] = sum(cache.values())
    expected["device_write_blocks"] = expected["dirty_evictions"] + expected["dirty_at_end"]
    expected["requests"] = len(requests)

    (result,) = sim(box, iolog(box, requests), "--policy", "LRU", "--cache-size", "400K", *EVICT)
    assert {key: result[key] for key in expected} == expected
    assert result["miss_ratio"] == result["misses"] / result["accesses"]


def test_eviction_writes_the_victim_alone_and_the_rest_goes_out_sorted_at_the_end(box):
    result, device = after_cache(box, on_blocks("write", 1, 2, 2000, 1999))
    assert device == [*on_blocks("write", 1, 2), *on_blocks("write", 1999, length=2), SYNC]
    assert (result["dirty_evictions"], result["dirty_at_end"]) == (2, 2)
    assert (result["device_writes"], result["device_write_blocks"]) == (3, 4)
    assert (result["nonsequential_writes"], result["erase_block_switches"]) == (2, 2)


def test_flush_writes_dirty_blocks_once_in_pieces_of_a_mebibyte(box):
    requests = [*on_blocks("write", 300, 0, length=300), SYNC, SYNC, *on_blocks("read", 5)]
    result, device = after_cache(box, requests, "--erase-block", "400K", blocks=1000)
    assert device == [("write", 0, MIB), ("write", MIB, MIB), ("write", 2 * MIB, 88 * BLOCK), SYNC]
    assert (result["hits"], result["dirty_at_end"], result["erase_block_switches"]) == (1, 0, 6)


def test_device_reads_adjacent_misses_together_and_fills_partly_written_blocks(box):
    requests = [*on_blocks("read", 2), *on_blocks("read", 0, length=5), ("write", 9 * BLOCK, 512)]
    result, device = after_cache(box, requests, blocks=10)
    reads = on_blocks("read", 2) + on_blocks("read", 0, 3, length=2) + on_blocks("read", 9)
    assert device[:4] == reads
    assert (result["read_misses"], result["device_reads"]) == (5, 4)


def test_trim_drops_whole_blocks_unwritten_however_long_it_is(box):
    requests = [*on_blocks("write", 0, length=2), ("trim", 100, 1 << 50), *on_blocks("read", 0, 1)]
    result, _ = after_cache(box, requests)
    assert (result["hits"], result["device_write_blocks"]) == (1, 1)


def test_writes_that_are_not_admitted_go_straight_to_the_device(box):
    requests = on_blocks("read", 0, 1) + on_blocks("write", 50, length=3)
    result, device = after_cache(box, requests, policy="larc")
    assert device[2] == ("write", 50 * BLOCK, 3 * BLOCK)
    assert (result["admissions"], result["device_write_blocks"]) == (2, 3)


def test_all_policies_run_and_none_that_admits_every_miss_beats_opt(box, trace):
    results = sim(box, trace, "--policy", "all", "--blocks", "40,150")
    listed = json.loads(box.run(box.blkcache, "policies", "--json").stdout)
    assert {row["policy"] for row in results} == {policy["name"] for policy in listed} | {"opt"}
    opt = {row["blocks"]: row["misses"] for row in results if row["policy"] == "opt"}
    for row in results:
        assert row["admissions"] < row["misses"] or row["misses"] >= opt[row["blocks"]], row
    assert sim(box, trace, "--policy", "all", "--blocks", "40,150", "--jobs", 1) == results


def test_sweep_runs_every_combination_as_if_alone(box, trace):
    results = sim(box, trace, "--policy", "2q:kin=0.1..0.3+0.1:kout=0.5,1,lru,2Q", "--blocks", 80)
    swept = [f"2q:kin={kin}:kout={kout}" for kin in (0.1, 0.2, 0.3) for kout in (0.5, 1)]
    assert [row["policy"] for row in results] == [*swept, "lru", "2q"]
    assert results[5]["params"] == {"kin": 0.3, "kout": 1}
    assert sim(box, trace, "--policy", swept[5], "--blocks", 80) == [results[5]]


def test_cache_far_larger_than_memory_misses_each_block_once(box):
    (result,) = sim(box, iolog(box, on_blocks("read", 1, 2, 1)), "--policy", "arc",
                    "--cache-size", "4TiB")
    assert (result["blocks"], result["misses"]) == (1 << 30, 2)


def test_table_is_ranked_with_the_gap_to_opt(box):
    trace = iolog(box, on_blocks("read", 1, 2, 1, 3, 1, 2, 3, 1, 2, 3))
    command = [box.blkcache, "sim", trace, "--policy", "fifo,lru", "--blocks", 2]
    result = box.run(*command)
    assert [line.split() for line in result.stdout.splitlines()[-3:]] == [
        ["opt", "40.00%", "60.00%", "-"],
        ["1", "lru", "20.00%", "80.00%", "+20.00"],
        ["2", "fifo", "10.00%", "90.00%", "+30.00"],
    ]
    assert result.stderr == ""
    assert "40.00%" not in box.run(*command, "--no-opt").stdout


def test_progress_shows_on_a_terminal_and_is_erased(box, trace):
    screen, terminal = pty.openpty()
    box.defer(os.close, screen)
    box.defer(os.close, terminal)
    process = box.spawn(box.blkcache, "sim", trace, "--policy", "lru", "--blocks", 9,
                        stdout=subprocess.DEVNULL, stderr=terminal)
    assert process.wait() == 0
    shown = b""
    while not re.search(rb"simulating \[[#.]+\] \d+%[^\r]*\r\x1b\[K$", shown):
        shown += os.read(screen, 4096)


def test_csv_has_the_figures_of_json_and_keeps_a_file_name_text(box, trace):
    name = '=SUM(1,2)+"x"'
    trace.rename(box.dir / name)
    flags = [name, "--policy", "lru,arc", "--blocks", 50]
    rows = list(csv.DictReader(io.StringIO(box.run(box.blkcache, "sim", *flags, "--csv").stdout)))
    assert [row.pop("trace") for row in rows] == ["'" + name] * 2
    assert rows == [{key: str(result[key]) for key in rows[0]} for result in sim(box, *flags)]


def test_report_stands_alone_has_data_for_each_chart_and_keeps_a_file_name_text(box, trace):
    name = "<!--</script><img src=x onerror=alert(1)>{{data}}"
    (box.dir / name).parent.mkdir()
    trace.rename(box.dir / name)
    report = box.path("report.html")
    results = sim(box, name, "--policy", "arc,2q:kin=0.1,0.3:kout=0.5,1", "--blocks", "50,200",
                  "--report", report)
    page = report.read_text()
    assert "<img" not in page and not re.search(r"https?:|url\(|@import|<link|innerHTML", page)

    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    assert data["name"] == name
    runs = {(run["policy"], run["blocks"]): run for run in data["runs"]}
    assert len(runs) == len(results) + 2 and ("opt", 50) in runs
    for result in results:
        assert result.items() <= runs[result["policy"], result["blocks"]].items()
    arc = runs["arc", 200]
    assert len(arc["states"]["p"]) == data["plot_columns"] and 0 < max(arc["states"]["p"]) <= 200


def test_report_plots_ascending_writes_as_a_diagonal(box):
    report = box.path("report.html")
    trace = iolog(box, on_blocks("write", *range(0, 2400 * 50, 50)))
    sim(box, trace, "--policy", "fifo", "--blocks", 1, "--no-opt", "--report", report, *EVICT)
    data = json.loads(re.search(r'id="data">(.*?)</script>', report.read_text())[1])
    bits = [(ord(c) - 63) >> i & 1 for c in data["runs"][0]["write_plot"] for i in range(6)]
    marks = [divmod(i, data["plot_columns"]) for i, bit in enumerate(bits) if bit]
    assert {row for row, _ in marks} == set(range(data["plot_rows"]))
    assert all(0 <= column - 2 * row <= 2 for row, column in marks)


@pytest.mark.parametrize("name", COMPRESSORS)
def test_compressed_pipe_reads_like_the_plain_file_unless_it_is_cut_short(box, trace, name):
    flags = ["--policy", "lru,opt", "--blocks", 50]
    packed = COMPRESSORS[name](trace.read_bytes())
    pipe = box.spawn("cat", box.image(data=packed), stdout=subprocess.PIPE).stdout
    with pipe:
        assert sim(box, "-", *flags, stdin=pipe) == sim(box, trace, *flags)
    for length in 20, len(packed) // 2, len(packed) - 1:
        result = box.run(box.blkcache, "sim", box.image(data=packed[:length]), *flags, status=1)
        assert "truncated or damaged" in result.stderr and result.stdout == ""


def test_gzip_members_are_joined_and_a_flipped_bit_is_caught(box):
    flags = ["--policy", "lru", "--blocks", 5]
    stored = gzip.compress(b"11111\n", compresslevel=0)
    assert sim(box, box.image(data=stored * 3), *flags)[0]["hits"] == 2
    flipped = box.image(data=stored.replace(b"11111", b"11311"))
    assert "damaged" in box.run(box.blkcache, "sim", flipped, *flags, status=1).stderr


@pytest.mark.parametrize("flags, message", [
    ("--policy acr --blocks 9", '"arc"'),
    ("--policy 2q:kin=7 --blocks 9", "kin"),
    ("--policy 2q:kin --blocks 9", "has no value"),
    ("--policy 2q:kin=0.1:kin=0.2 --blocks 9", "set twice"),
    ("--policy 2q:kin=0.1..0.5 --blocks 9", "no second value"),
    ("--policy random2:seed=1..1e15 --blocks 9", "more than 10000"),
    ("--blocks 9 --cache-size 1M", "--cache-size or --blocks"),
    ("--policy lru --blocks 0", "--blocks"),
    ("--policy lru --cache-size 100", "4KiB to 4TiB"),
    ("--policy lru --blocks 9 --erase-block 5K", "multiple of 4KiB"),
    ("--policy lru --blocks 9 --writeback never", "unknown order"),
    ("--policy lru --blocks 9 --format tape", "unknown format"),
    ("--policy lru --blocks 9 --json --csv", "excludes"),
    ("--policy lru --blocks 8,9 --after-cache out", "one policy and one size"),
    ("--policy lru --blocks 9 --report 1-trace.iolog", "destroy the trace"),
])
def test_bad_usage_is_named(box, trace, flags, message):
    assert message in box.run(box.blkcache, "sim", trace, *flags.split(), status=2).stderr


def test_bad_trace_leaves_an_earlier_report_and_a_full_disk_is_an_error(box, trace):
    command = [box.blkcache, "sim", "--policy", "lru", "--blocks", 9]
    report, bad = box.image(data=b"earlier"), box.image(data=b"1\n2\nthree\n")
    assert f"{bad}:3:" in box.run(*command, bad, "--report", report, status=1).stderr
    assert report.read_bytes() == b"earlier"
    assert "No space" in box.run(*command, trace, "--after-cache", "/dev/full", status=1).stderr


@pytest.mark.parametrize("misses, accesses, status", [(2, 3, 0), (3, 3, 1), (2, 4, 1)])
def test_check_traces_fails_on_any_wrong_figure(box, misses, accesses, status):
    folder = box.folder("traces")
    (folder / "t").write_text("1\n2\n1\n")
    (folder / "README.md").write_text(f"| `t` | blocks | 3 | {accesses} | | |\n")
    (folder / "expected.csv").write_text(
        f"trace,blocks,policy,metric,value,tolerance,source\nt,2,lru,misses,{misses},0.5,test\n")
    result = box.run(ROOT / "tools/dev/check-traces", folder, "--program", box.blkcache,
                     status=status)
    assert f"{3 - status} of 3 figures hold" in result.stdout
