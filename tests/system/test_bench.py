"""The benchmark runs and notices wrong answers. Its figures are not judged here."""

import re
from xml.etree import ElementTree

import pytest

from harness import MIB, wait_until
from harness.bench import bench
from harness.lab import sim


def test_speed_suite_compares_every_server(box, build_dir):
    report = bench(
        box, build_dir, "speed --loads batch-write --rounds 1 --seconds 0.05 --working-set 1 "
        f"--cache-size 4 --chart {box.dir}/chart.svg",
    )
    assert len(re.findall(r"^  (blkcached|nbdkit-\w+|qemu-nbd|bare\S+) .*\dx ", report, re.M)) == 6
    assert len(re.findall(r"round by round, to \S+: [\d.]+x \([\d.]+-[\d.]+\)", report)) == 2
    chart = ElementTree.parse(box.dir / "chart.svg").getroot()
    assert "Batched 4 KiB random writes" in chart.itertext()


def test_bare_responder_returns_what_was_written(box, build_dir):
    socket, ready = box.path("bare.sock"), box.path("ready")
    box.spawn(build_dir / "test-bin/bare_responder", socket, 2 * MIB, ready)
    wait_until(ready.exists, "it to listen")
    box.run("fio", "--name=check", "--ioengine=nbd", f"--uri=nbd+unix:///?socket={socket}",
            "--size=2M", "--rw=randwrite", "--bsrange=4k-256k", "--iodepth=4", "--verify=crc32c")


def test_tier_suite_finds_that_larc_writes_least(box, build_dir):
    report = bench(box, build_dir, "tier --fio-size 16 --requests 6000 --delay 0")
    written = dict(re.findall(r"^  (larc|lru|arc) +[\d,]+ +[\d.]+% +([\d.]+) ", report, re.M))
    assert float(written["larc"]) < min(float(written["lru"]), float(written["arc"]))


def test_hit_loop_serves_hits_on_two_workers(box, build_dir):
    loop = [build_dir / "test-bin/hit_loop", box.path("disk"), "write", 2]
    assert float(box.run(*loop, 300 * MIB, 0.05).stdout) > 0
    assert "does not fit" in box.run(*loop, MIB, 1, status=1).stderr


def test_miss_loop_has_as_many_misses_at_the_store_as_it_says(box, build_dir):
    loop = build_dir / "test-bin/miss_loop"
    assert float(box.run(loop, 4096, 0.01).stdout) > 0
    assert "only 4096 misses" in box.run(loop, 4097, 0.01, status=1).stderr


def test_map_suite_compares_both_commands_at_two_sizes(box, build_dir):
    report = bench(box, build_dir, "map --extents 20 --rounds 1")
    rows = re.findall(r"^  (blkcached|nbdkit-file) +(\d+) .*\dx +[\d.]+x$", report, re.M)
    assert rows == [(name, n) for n in ("20", "200") for name in ("blkcached", "nbdkit-file")] * 2
    assert "qemu-img map" in report and "qemu-img convert" in report


def test_footprint_suite_reports_memory_against_its_bound(box, build_dir):
    report = bench(box, build_dir, "footprint --cache-size 2 --seconds 0.05 --pause 0.01 "
                   "--idle 0.05 --layers")
    assert len(re.findall(r" [\d.]+ +24\.1 +\d+%$", report, re.M)) == 3
    assert re.search(r"wake-ups a second, of all threads +[\d.]+$", report, re.M)


def test_scale_suite_times_each_kind_of_hold_on_a_shard(box, build_dir):
    report = bench(box, build_dir, "scale --parts holds --large 256 --rounds 1 --policies lru,fab")
    assert re.search(r"1,024 blocks.*\n.* sweep .* switch +shrink +growth$", report, re.M)
    assert re.findall(r"^  (\w+)(?: +[\d.]+){9}$", report, re.M) == ["lru", "fab"]


def test_policies_suite_finds_skewed_access_easier_than_uniform(box, build_dir):
    report = bench(
        box, build_dir, "policies --policies lru --distributions zipf,uniform --write-percents 10 "
        "--jobs 4 --cache-size 1 --data-size 8 --requests 4000",
    )
    zipf, uniform = map(float, re.search(r"lru +([\d.]+)% +([\d.]+)%", report).groups())
    assert zipf > uniform > 0


def test_flash_suite_shows_writearound_beside_the_cache(box, build_dir):
    report = bench(box, build_dir, "flash --loads batch-random-write --rounds 1 --seconds 0.05 "
                   "--size 8 --cache-size 2")
    assert re.search(r"requests/s +blkcached +writearound +qemu-nbd-direct", report)
    assert re.search(r"batch-random-write( +[\d.]+x \(\S+\)){3} ", report)


@pytest.fixture
def scattered_writes(box):
    """Writes 2,000 blocks, each in the next of four erase blocks."""
    trace = box.path("trace.iolog")
    trace.write_text("fio version 2 iolog\nf add\nf open\n" + "".join(
        f"f write {n % 4 * 4 * MIB + n // 4 * 4096} 4096\n" for n in range(2000)))
    return trace


def test_order_suite_prints_every_case_and_their_range(box, build_dir, scattered_writes):
    report = bench(box, build_dir, f"order {scattered_writes} --blocks 100 400")
    gains = re.findall(r"iolog .* ([\d.]+)x ", report)
    assert 1 < float(gains[0]) < float(gains[1])
    assert f"({gains[0]}-{gains[1]})" in report


def test_simulator_suite_gives_both_rates_for_each_policy(box, build_dir, scattered_writes):
    report = bench(box, build_dir, f"simulator {scattered_writes} --policies lru,arc --rounds 1")
    rate = r"[\d.]+ \([\d.]+-[\d.]+\)"
    rows = re.findall(rf"^  (\w+) +(?:{rate}|too short to time) +{rate}$", report, re.M)
    assert rows == ["lru", "arc"]


def test_time_suite_compares_with_the_best_policy_for_each_device(box, build_dir, scattered_writes):
    report = bench(box, build_dir, f"time {scattered_writes} --blocks 100 --devices microsd hdd")
    (ratios,) = re.findall(r"worst +([\d.]+) +([\d.]+)", report)
    for device, ratio in zip(["microsd", "hdd"], ratios):
        flags = ["--blocks", 100, "--device", device, "--policy"]
        (ours,) = sim(box, scattered_writes, *flags, "auto")
        best = min(run["modelled_seconds"]
                   for run in sim(box, scattered_writes, *flags, "all", "--writeback", "cluster")
                   if run["policy"] not in ("auto", "opt"))
        assert ratio == f"{ours['modelled_seconds'] / best:.3f}"


def test_auto_suite_keeps_tuned_sizes_apart_from_others(box, build_dir, scattered_writes):
    report = bench(box, build_dir, f"auto {scattered_writes} --percents 30 --other-percents 20 50")
    groups = re.findall(r"^  ([a-z ]+?) +(\d) +1.000 \(1.000-1.000\)", report, re.M)
    assert groups == [("tuned", "1"), ("other sizes", "2"), ("all", "3")]


def test_load_generator_notices_wrong_data(box, build_dir, daemon):
    load = [build_dir / "test-bin/nbd_load", daemon.socket]
    box.run(*load, "fill", MIB, 64, 32)
    box.run(*load, "read", MIB, 64, 32, 0.05)
    daemon.connect().zero(MIB, 0)
    assert "wrong data" in box.run(*load, "read", MIB, 64, 32, 0.05, status=1).stderr
