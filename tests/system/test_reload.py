import json
import signal

import pytest

from harness import BLOCK, MIB, assert_same, noise, read_at, wait_until
from harness.clients import Load


def test_sighup_and_the_command_switch_policy_and_mode_under_load(box):
    daemon = box.start(cache={"size": "1MiB"})
    switches = [
        ("lru", "writethrough"), ("2q", "writeback"), ("clock", "writearound"),
        ("spatialclock", "unsafe"), ("arc", "writethrough"), ("lru", "writeback"),
    ]
    with Load(daemon, 4 * MIB) as load:
        for turn, (policy, mode) in enumerate(switches):
            load.advance()
            daemon.configure(cache={"policy": policy, "mode": mode})
            if turn % 2:
                daemon.process.send_signal(signal.SIGHUP)
                wait_until(lambda: daemon.stat("policy.name") == policy, "the new policy")
                wait_until(lambda: daemon.stat("mode") == mode, "the new mode")
            else:
                daemon.cli("reload")
                assert (daemon.stat("policy.name"), daemon.stat("mode")) == (policy, mode)
        load.advance()
    daemon.stop()
    assert_same(read_at(daemon.image, len(load.content)), load.content)


def test_every_policy_takes_over_a_full_cache_under_load(box):
    listed = json.loads(box.run(box.blkcache, "policies", "--json").stdout)
    daemon = box.start(cache={"size": "1MiB"})
    with Load(daemon, 4 * MIB) as load:
        for policy in sorted({entry["name"] for entry in listed} - {"opt"}):
            load.advance()
            daemon.reload(cache={"policy": policy})
            assert daemon.stat("policy.name") == policy
        load.advance()
    daemon.stop()
    assert_same(read_at(daemon.image, len(load.content)), load.content)


def test_switch_keeps_cached_and_dirty_blocks_and_does_not_touch_the_device(daemon):
    client = daemon.connect()
    client.pread(2 * MIB, 0)
    client.pwrite(noise(MIB), 2 * MIB)
    before = daemon.stats()
    for policy in ("lru", "clock", "2q", "spatialclock", "arc"):
        daemon.reload(cache={"policy": policy})
        assert_same(client.pread(3 * MIB, 0), bytes(2 * MIB) + noise(MIB))
    after = daemon.stats()
    assert after["device"] == before["device"]
    for name in ("used_blocks", "dirty_blocks", "misses"):
        assert after["cache"][name] == before["cache"][name]


def test_parameters_change_without_the_policy_changing(box):
    daemon = box.start(cache={"policy": {"name": "2q", "kin": 0.25}})
    daemon.reload(cache={"policy": {"kin": 0.125}})
    assert daemon.stat("policy.params.kin") == 0.125


@pytest.mark.parametrize("change", [{"max_age": "50ms"}, {"dirty_limit": "1%"}], ids=str)
def test_new_write_back_limit_applies_to_blocks_already_dirty(box, change):
    daemon = box.start(writeback={"max_age": "off", "dirty_limit": "100%"})
    daemon.connect().pwrite(noise(2 * MIB), 0)
    daemon.reload(writeback=change)
    wait_until(lambda: daemon.stat("cache.dirty_blocks") < MIB // BLOCK, "write-back")


def test_flush_after_leaving_unsafe_mode_covers_writes_made_in_it(box):
    daemon = box.start(cache={"mode": "unsafe"})
    client = daemon.connect()
    client.pwrite(noise(MIB), 0)
    daemon.reload(cache={"mode": "writethrough"})
    client.flush()
    daemon.kill()
    assert_same(read_at(daemon.image, MIB), noise(MIB))


def test_entering_unsafe_mode_warns(box):
    daemon = box.start(log={"level": "warn"})
    daemon.reload(cache={"mode": "unsafe"})
    assert "unsafe" in daemon.log.lower()


def test_flags_still_override_the_file_after_a_reload(box):
    daemon = box.daemon().start("--policy", "clock")
    daemon.reload(cache={"policy": "lru", "mode": "writethrough"})
    assert (daemon.stat("policy.name"), daemon.stat("mode")) == ("clock", "writethrough")


@pytest.mark.parametrize(
    "key, value",
    [("policy", "acr"), ("polcy", "lru"), ("block_size", "8KiB")],
    ids=["bad value", "unknown key", "not live"],
)
def test_bad_file_changes_nothing_and_the_caller_gets_file_line_and_key(daemon, key, value):
    daemon.configure(cache={"mode": "writethrough", key: value})
    line = daemon.config.read_text().splitlines().index(f"  {key}: {value}") + 1
    place = f"{daemon.config.name}:{line}: cache.{key}"

    assert place in daemon.cli("reload", status=2).stderr
    status, body = daemon.http("POST", "/reload")
    assert 400 <= status < 500 and place in json.loads(body)["error"]
    logged = len(daemon.log)
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: place in daemon.log[logged:], "the refusal to be logged")
    assert (daemon.stat("policy.name"), daemon.stat("mode")) == ("auto", "writeback")

    daemon.reload(cache={key: None})
    assert daemon.stat("mode") == "writethrough"


@pytest.mark.parametrize("content", [None, "", "cache: [\n"], ids=["gone", "empty", "cut off"])
def test_unusable_file_leaves_the_daemon_serving(daemon, content):
    client = daemon.connect()
    client.pwrite(b"dirty", 0)
    if content is None:
        daemon.config.unlink()
    else:
        daemon.config.write_text(content)
    assert daemon.config.name in daemon.cli("reload", status=2).stderr
    assert client.pread(5, 0) == b"dirty"
