"""`backing.kind`, the defaults that follow from it, and the write order `benefit`."""

import json
import random
from pathlib import Path

import pytest

from harness import BLOCK, MIB, wait_until
from harness.lab import iolog, on_blocks, read_iolog, replay, sim, timed_iolog
from harness.remote import RemoteStore

ERASE_BLOCK = 1024


@pytest.fixture
def image_in_ram(box):
    path = Path(f"/dev/shm/{box.dir.name}.img")
    box.defer(path.unlink)
    path.write_bytes(bytes(MIB))
    return path


def defaults_of(daemon):
    stats = daemon.stats()
    return (stats["backing"]["kind"], stats["writeback"]["order"],
            stats["writeback"]["dirty_limit"], stats["policy"]["params"]["write_cost"])


def files_and_metadata(count, erase_blocks=15):
    """Writes that favour a few erase blocks and stray into all, among reads."""
    choose = random.Random(0)
    return [request for _ in range(count) for request in on_blocks(
        "write" if choose.random() < 0.7 else "read",
        int(choose.random() ** 4 * erase_blocks) * ERASE_BLOCK + choose.randrange(ERASE_BLOCK),
        length=choose.randint(1, 4))]


def test_kind_sets_the_defaults_by_reload_and_what_the_user_set_wins(box):
    daemon = box.start(backing={"kind": "microSD"})
    assert defaults_of(daemon) == ("microsd", "benefit", 0.98, 1)
    assert "backing.kind microsd (as configured): write order benefit" in daemon.log
    for kind, *expected in [("hdd", "benefit", 0.9, 0.1), ("ssd", "cluster", 0.5, 1),
                            ("remote", "cluster", 0.5, 1), ("emmc", "benefit", 0.98, 1)]:
        daemon.reload(backing={"kind": kind})
        assert defaults_of(daemon) == (kind, *expected)
    daemon.reload(writeback={"order": "evict"}, cache={"policy": "auto:write_cost=4"})
    assert defaults_of(daemon) == ("emmc", "evict", 0.5, 4)
    daemon.reload(writeback={"order": "benefit", "dirty_limit": "25%"})
    assert defaults_of(daemon) == ("emmc", "benefit", 0.25, 4)


def test_kind_of_a_server_and_of_a_file_in_ram_are_found_and_logged(box, image_in_ram):
    remote = box.start(RemoteStore(box, data=bytes(MIB)).start().uri)
    assert defaults_of(remote) == ("remote", "cluster", 0.5, 1)
    in_ram = box.start(image_in_ram)
    assert "backing.kind ssd (the file is on tmpfs)" in in_ram.log


def test_loop_device_is_of_the_kind_of_the_disk_under_its_file(box, image_in_ram):
    daemon = box.start(box.loop(image_in_ram))
    assert "backing.kind ssd (the file is on tmpfs)" in daemon.log


def test_file_from_probe_gives_the_costs_and_the_erase_block(box):
    costs = box.path("card.json")
    costs.write_text(json.dumps({"model": {
        "erase_block_bytes": 8 * MIB, "read_block_us": 100, "read_seek_us": 100,
        "write_block_us": 100, "erase_block_switch_us": 50_000}}))
    daemon = box.start(backing={"kind": costs.name})
    assert defaults_of(daemon) == (str(costs), "benefit", 0.98, 0.5)
    assert "erase blocks of 8 MiB" in daemon.log


@pytest.mark.parametrize("kind, message", [
    ("micro-sdd", 'did you mean "microsd"'), ("absent.json", "no such file"),
    ("/etc/passwd", "give what blkcache probe --json prints")])
def test_bad_kind_is_refused_with_its_line(box, kind, message):
    config = box.daemon(backing={"kind": kind}).config
    said = box.run(box.blkcached, "--check", "--config", config, status=2).stderr
    assert f"{config}:" in said and "backing.kind: " in said and message in said


def test_defaults_for_a_card_take_less_time_than_any_policy_under_cluster(box):
    trace = iolog(box, files_and_metadata(6000, 200))
    flags = ["--policy", "all", "--blocks", 1024, "--device", "microsd"]
    by_benefit = sim(box, trace, *flags)
    clustered = sim(box, trace, *flags, "--writeback", "cluster")
    assert all(run["dirty_evictions"] == 0 for run in by_benefit)
    assert by_benefit[0]["policy"] == "auto"
    assert by_benefit[0]["modelled_seconds"] < min(run["modelled_seconds"] for run in clustered)


def test_daemon_cleans_by_benefit_as_the_simulator_says(box):
    """The simulator's store takes no time, so the client waits whenever the daemon has to clean."""
    requests = files_and_metadata(8000)
    (simulated,) = sim(box, iolog(box, requests), "--policy", "auto", "--blocks", 512,
                       "--device", "emmc2")
    daemon = box.start(box.image(64 * MIB), backing={"kind": "emmc2"}, workers=1,
                       cache={"size": 512 * BLOCK, "readahead": 0}, writeback={"max_age": "off"})

    def blocks_that_start_cleaning():
        earlier, stats = daemon.stat("cache.dirty_blocks"), daemon.stats()
        limit = int(512 * stats["writeback"]["dirty_limit"])
        return stats["cache"]["dirty_blocks"] == earlier <= limit and limit + 1 - earlier

    client, left = daemon.connect(), 0
    for action, offset, length in requests:
        if left <= 0:
            left = wait_until(blocks_that_start_cleaning, "the cleaner")
        if action == "read":
            client.pread(length, offset)
        else:
            client.pwrite(b"x" * length, offset)
            left -= length // BLOCK
    client.flush()
    assert daemon.stat("device.erase_block_switches") == pytest.approx(
        simulated["erase_block_switches"], rel=0.1)


def test_live_simulation_writes_by_age_and_by_the_dirty_limit(box):
    (write,) = on_blocks("write", 5)
    trace = timed_iolog(box, [(second * 10**6, write) for second in range(0, 200, 4)])

    def writes(*flags):
        (run,) = sim(box, trace, "--policy", "lru", "--blocks", 8, *flags)
        return run["device_writes"]

    assert (writes(), writes("--live"), writes("--max-age", "100s")) == (1, 7, 3)
    assert (writes("--dirty-limit", "0%"), writes("--max-age", "off")) == (50, 1)
    writes("--live", "--after-cache", box.dir / "out")
    assert "\n22500000 " in (box.dir / "out").read_text()
    assert read_iolog(box.dir / "out").count(write) == 7


def test_replay_keeps_to_the_times_of_a_trace_when_asked(box):
    image = box.image(MIB)
    trace = timed_iolog(box, zip([0, 20 * 10**6], on_blocks("read", 0, 1)))
    assert replay(box, trace, image, "--speed", 100)["elapsed_seconds"] >= 0.2
    untimed = iolog(box, on_blocks("read", 0))
    assert "has no times" in box.run(
        box.blkcache, "replay", untimed, "--target", image, "--speed", 1, status=2).stderr
