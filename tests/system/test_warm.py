"""Restarts with `cache.warm_file`."""

import os
import random
import struct

import pytest

from harness import BLOCK, MIB, assert_same, noise, wait_until

DATA = noise(16 * MIB)
HOT = random.Random(0).sample(range(len(DATA) // BLOCK), 400)


@pytest.fixture
def warm_file(box):
    return box.dir / "state/hot"


@pytest.fixture
def stopped(box, warm_file):
    """A daemon that has served the hot set three times, among other reads."""
    daemon = box.start(box.image(data=DATA), cache={"warm_file": str(warm_file), "readahead": 0})
    daemon.connect().pread(2 * MIB, 0)
    for _ in range(3):
        read_hot_set(daemon)
    daemon.stop()
    return daemon


def read_hot_set(daemon, data=DATA):
    client = daemon.connect()
    for block in HOT:
        assert_same(client.pread(BLOCK, block * BLOCK), data[block * BLOCK:(block + 1) * BLOCK])


def restart(daemon):
    daemon.start()
    wait_until(lambda: not daemon.stat("warm.loading"), "the background read")


def test_hot_set_is_all_hits_after_a_clean_restart(stopped):
    restart(stopped)
    read_hot_set(stopped)
    assert (stopped.stat("cache.hits"), stopped.stat("cache.misses")) == (len(HOT), 0)
    assert "Warm start" in stopped.cli("stats").stdout


def test_a_smaller_cache_gets_the_hottest_blocks(stopped):
    stopped.configure(cache={"size": len(HOT) * BLOCK})
    restart(stopped)
    read_hot_set(stopped)
    assert stopped.stat("cache.hit_ratio") >= 0.95


def test_data_comes_from_the_device_and_never_from_the_file(stopped, warm_file):
    assert warm_file.stat().st_size < 20 * (len(HOT) + 512)
    changed = noise(len(DATA), seed=1)
    stopped.image.write_bytes(changed)
    restart(stopped)
    read_hot_set(stopped, changed)
    assert stopped.stat("cache.misses") == 0


def test_a_file_of_format_1_is_read(box, warm_file):
    warm_file.parent.mkdir()
    warm_file.write_bytes(
        b"blkcache warm\n\0\0" + struct.pack("<IIQQQ", 1, BLOCK, 64 * MIB, 2, 0x8332d0f1dd6df9a8)
        + struct.pack("<QII", 100, 3, 2) + struct.pack("<QII", 7, 1, 0))
    daemon = box.daemon(cache={"warm_file": str(warm_file)})
    restart(daemon)
    daemon.connect().pread(3 * BLOCK, 100 * BLOCK)
    assert (daemon.stat("warm.blocks"), daemon.stat("cache.hits")) == (4, 3)


def flip(at):
    return lambda data: data[:at] + bytes([data[at] ^ 1]) + data[at + 1:]


@pytest.mark.parametrize("damage, says", [
    (lambda data: data[:30], "damaged"), (lambda data: data[:-5], "damaged"),
    (flip(100), "checksum"), (flip(39), "damaged"), (flip(17), "format 257"), (flip(27), "stale"),
    (lambda data: b"", "not a warm file"),
], ids=["in header", "cut short", "entry", "count", "version", "other device", "empty"])
def test_a_bad_file_costs_a_log_line_and_is_replaced(stopped, warm_file, damage, says):
    warm_file.write_bytes(damage(warm_file.read_bytes()))
    restart(stopped)
    (line,) = [line for line in stopped.log.splitlines() if "warm" in line]
    assert says in line and stopped.stat("warm.blocks") == 0
    read_hot_set(stopped)
    stopped.stop()
    assert os.listdir(warm_file.parent) == ["hot"]
    restart(stopped)
    assert stopped.stat("warm.blocks") == len(HOT)


def test_someone_elses_file_is_kept(stopped, warm_file):
    warm_file.write_text("my thesis")
    restart(stopped)
    read_hot_set(stopped)
    stopped.stop()
    assert warm_file.with_suffix(".kept1").read_text() == "my thesis"


def test_someone_elses_disk_image_is_not_even_renamed(box):
    image = box.image(data=DATA)
    daemon = box.start(cache={"warm_file": str(image)})
    daemon.connect().pread(BLOCK, 0)
    daemon.stop()
    assert "left alone" in daemon.log and image.read_bytes() == DATA


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_a_path_that_cannot_be_used_does_not_fail_start_or_stop(box, make):
    make(path := box.path("warm"))
    daemon = box.start(cache={"warm_file": str(path)})
    daemon.connect().pread(BLOCK, 0)
    daemon.stop()
    assert daemon.log.count("not a regular file") == 2 and not path.is_file()


def test_the_backing_store_is_refused_as_warm_file(box):
    daemon = box.daemon()
    os.link(daemon.image, alias := box.path("alias"))
    daemon.configure(cache={"warm_file": str(alias)})
    assert "cache.warm_file: this is the backing store" in daemon.refused(status=2)
