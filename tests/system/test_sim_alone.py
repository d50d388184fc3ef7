"""`blkcache sim TRACE`, with policies and sizes left to it."""

import json
import re

import pytest
import yaml

from harness.lab import iolog, on_blocks, sim, workload


def printed(box, trace, *flags):
    return box.run(box.blkcache, "sim", trace, *flags).stdout


def pasted(text):
    return yaml.safe_load(text.split("For the config file:")[1])


def test_sizes_follow_the_footprint_and_only_the_largest_fits(box):
    trace = iolog(box, workload(6000, 1000, write_share=0.3))
    assert {run["blocks"] for run in sim(box, trace)} == {16, 64, 256, 1024}
    text = printed(box, trace)
    assert re.findall(r"Cache of (.*?) \(.*whole trace fits", text) == ["4 MiB"]
    assert len(re.findall(r"no cache +0.00% +100.00% +- +1,\d\d\d ", text)) == 4
    assert "add --device" in text


def test_footprint_of_a_large_trace_is_estimated(box):
    trace = iolog(box, on_blocks("read", 0, 200_000, 400_000, 0, length=200_000))
    text = printed(box, trace, "--policy", "fifo", "--no-opt")
    assert float(re.search(r"about ([\d.]+) GiB", text)[1]) == pytest.approx(2.29, rel=0.02)


def test_trace_of_one_block_or_of_none_still_gets_a_size(box):
    for requests in on_blocks("read", 7), [("read", 0, 0)]:
        assert pasted(printed(box, iolog(box, requests)))["cache"]["size"] == "4 KiB"


def test_it_ends_with_config_that_the_daemon_takes(box):
    costs = box.dir / 'my "card": #1.json'
    costs.write_text(json.dumps({"model": {
        "erase_block_bytes": 1 << 20, "read_block_us": 100, "read_seek_us": 100,
        "write_block_us": 400, "erase_block_switch_us": 50_000}}))
    hot_set_among_scattered = [block for i in range(3000) for block in (i % 200, 1000 + i)]
    trace = iolog(box, on_blocks("read", *hot_set_among_scattered))
    text = printed(box, trace, "--device", costs.name, "--max-age", "2m")
    config = pasted(text)
    assert config == {"backing": {"kind": str(costs)}, "writeback": {"max_age": "2m"},
                      "cache": {"size": "1 MiB", "policy": "auto"}}
    assert re.search(r"no cache .* 1.2 s", text)
    assert box.start(**config).stat("writeback.order") == "benefit"


def test_report_ranks_by_modelled_time_when_there_is_a_device(box):
    report = box.path("report.html")
    printed(box, iolog(box, workload(4000, 30_000, write_share=0.5)), "--blocks", 200,
            "--device", "microsd", "--writeback", "cluster", "--report", report)
    data = json.loads(re.search(r'id="data">(.*?)</script>', report.read_text(), re.S)[1])
    times = [run["modelled_seconds"] for run in data["runs"]]
    assert data["device"] == "microsd" and times == sorted(times)
    assert data["no_cache"]["modelled_seconds"] > times[-1]
