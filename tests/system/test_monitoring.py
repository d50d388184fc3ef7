import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness import BLOCK, MIB, noise, read_at
from harness.clients import fails_with
from harness.daemon import free_port, unix_socket


@pytest.fixture
def used(daemon):
    """A daemon that has seen 3 hits in 12 blocks."""
    client = daemon.connect()
    client.pread(4 * BLOCK, 0)
    client.pread(2 * BLOCK, 0)
    client.pwrite(noise(BLOCK), 0)
    client.pwrite(noise(5 * BLOCK), 8 * MIB)
    client.flush()
    return daemon


def assert_includes(figures, **expected):
    assert {name: figures[name] for name in expected} == expected


def test_stats_count_blocks_for_the_cache_and_requests_for_client_and_device(used):
    stats = used.stats()
    assert_includes(stats, version=1, mode="writeback")
    assert_includes(stats["policy"], name="auto", active="hit-density", switches=0)
    assert_includes(
        stats["cache"], size_bytes=8 * MIB, block_size=BLOCK, used_blocks=9, dirty_blocks=0,
        hits=3, misses=9, hit_ratio=0.25, read_hits=2, read_misses=4, write_hits=1,
        write_misses=5, admissions=9, evictions=0,
    )
    assert_includes(
        stats["client"], reads=2, writes=2, flushes=1, trims=0, read_bytes=6 * BLOCK,
        write_bytes=6 * BLOCK, errors=0,
    )
    assert_includes(
        stats["device"], reads=1, writes=2, flushes=1, read_bytes=4 * BLOCK,
        write_bytes=6 * BLOCK, errors=0,
    )


def test_trims_and_errors_are_counted(daemon):
    client = daemon.connect()
    client.trim(BLOCK, 0)
    with fails_with("EINVAL"):
        client.pread(BLOCK, 64 * MIB)
    assert_includes(daemon.stat("client"), trims=1, errors=1)


def test_latency_percentiles_are_in_order(used):
    latencies = used.stat("latency_us")
    counts = {"read": 2, "write": 2, "flush": 1, "device_read": 1, "device_write": 2}
    for kind, count in counts.items():
        latency = latencies[kind]
        assert latency["count"] == count
        assert 0 <= latency["p50"] <= latency["p99"] <= latency["p999"] <= latency["max"]
        assert latency["max"] > 0


def test_stats_command_prints_for_a_person_and_as_json(used):
    assert re.search(r"\b25(\.0+)? ?%", used.cli("stats").stdout)
    assert json.loads(used.cli("stats", "--json").stdout)["cache"] == used.stat("cache")


def test_curl_reaches_the_control_socket(box, used):
    body = box.run("curl", "-sf", "--unix-socket", used.control, "http://localhost/stats").stdout
    assert json.loads(body)["cache"]["hits"] == 3


def test_metrics_parse_as_prometheus_text_and_agree_with_the_stats(used):
    status, body = used.http("GET", "/metrics")
    assert status == 200
    families = list(text_string_to_metric_families(body))
    for family in families:
        assert family.name.startswith("blkcache_")
        assert family.documentation and family.type != "unknown"
    samples = [sample for family in families for sample in family.samples]
    assert sum(sample.value for sample in samples if sample.name.endswith("hits_total")) == 3


def test_metrics_listener_cannot_change_anything(box):
    address = f"127.0.0.1:{free_port()}"
    daemon = box.start(control={"metrics": address})
    daemon.connect().pwrite(noise(BLOCK), 0)
    curl = ["curl", "-sf", "--noproxy", "*"]
    assert "blkcache_" in box.run(*curl, f"http://{address}/metrics").stdout
    for route in ("flush", "reload"):
        box.run(*curl, "-X", "POST", f"http://{address}/{route}", status=22)
    assert daemon.stat("cache.dirty_blocks") == 1


def test_flush_command_returns_when_the_work_is_done(daemon):
    daemon.connect().pwrite(noise(MIB), 0)
    daemon.cli("flush")
    daemon.kill()
    assert read_at(daemon.image, MIB) == noise(MIB)


@pytest.mark.parametrize(
    "method, route, expected", [("GET", "/nothing", 404), ("GET", "/flush", 405)]
)
def test_wrong_request_gets_a_json_error(daemon, method, route, expected):
    status, body = daemon.http(method, route)
    assert status == expected and json.loads(body)["error"]


def test_silent_and_garbled_control_clients_hold_up_nobody(daemon):
    with unix_socket(daemon.control), unix_socket(daemon.control) as garbled:
        garbled.sendall(b"\x00\xff not http\r\n\r\n")
        assert daemon.stat("version") == 1
        daemon.stop()


@pytest.mark.parametrize("command", ["stats", "top", "advise", "reload", "flush"])
def test_command_without_a_daemon_names_the_socket(box, command):
    daemon = box.daemon()
    assert str(daemon.control) in daemon.cli(command, status=1).stderr
