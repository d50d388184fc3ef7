"""The flash tier, on real files and devices."""

import contextlib
import fcntl
import mmap
import os
import random
import subprocess

import pytest

from harness import BLOCK, KIB, MIB, assert_same, noise, read_at, wait_until
from harness.clients import Load
from harness.disk import FaultyDisk

DATA = noise(4 * MIB)
LABEL = 128 * KIB
SMALL_CACHE = {"size": "64KiB", "policy": "lru", "readahead": 0}


def tiered(box, path=None, image=None, **tier):
    path = path or box.path("tier")
    daemon = box.daemon(image or box.image(data=DATA), cache=SMALL_CACHE,
                        flash_tier={"path": str(path), "size": "2MiB", **tier})
    daemon.tier = path
    return daemon


def read_and_fill(daemon, length=MIB, offset=0, data=DATA):
    """Reads a range, and waits until the copies that this makes have been written."""
    assert_same(daemon.connect().pread(length, offset), data[offset:offset + length])

    def all_written():
        tier = daemon.stat("flash_tier")
        return tier["write_bytes"] == (tier["admissions"] + tier["updates"]) * BLOCK
    wait_until(all_written, "the fills")


def test_second_read_comes_from_the_tier_and_shows_everywhere(box):
    daemon = tiered(box).start()
    read_and_fill(daemon)
    daemon.connect().pread(64 * KIB, 3 * MIB)  # so that RAM has none of it
    before = daemon.stat("device.read_bytes")
    read_and_fill(daemon)
    tier = daemon.stat("flash_tier")
    assert (tier["policy"], tier["hits"], tier["admissions"]) == ("larc", 256, 272)
    assert daemon.stat("device.read_bytes") == before
    assert "blkcache_flash_tier_hits_total 256\n" in daemon.http("GET", "/metrics")[1]
    assert "256 hits" in daemon.cli("stats").stdout


@pytest.mark.parametrize("policy, admits_scan", [("larc", False), ("lru", True)])
def test_only_larc_keeps_a_scan_off_a_full_tier(box, policy, admits_scan):
    daemon = tiered(box, policy=policy).start()
    read_and_fill(daemon, 2 * MIB - LABEL)
    full = daemon.stat("flash_tier.write_bytes")
    read_and_fill(daemon, MIB, 3 * MIB)
    assert daemon.stat("flash_tier.write_bytes") - full == MIB * admits_scan


def test_writes_and_zeroes_reach_the_backing_store_and_leave_no_stale_copy(box):
    daemon = tiered(box).start()
    read_and_fill(daemon)
    client = daemon.connect()
    client.pwrite(noise(256 * KIB, 1), 0)
    client.zero(256 * KIB, 256 * KIB)
    client.flush()
    expected = noise(256 * KIB, 1) + bytes(256 * KIB) + DATA[512 * KIB:MIB]
    assert_same(read_at(daemon.image, MIB), expected)
    read_and_fill(daemon, data=expected)
    assert daemon.stat("flash_tier.updates") == 64


def test_it_starts_empty_so_a_crash_leaves_nothing_stale(box):
    daemon = tiered(box).start()
    read_and_fill(daemon)
    daemon.kill()
    daemon.image.write_bytes(changed := noise(4 * MIB, 2))
    daemon.start()
    read_and_fill(daemon, data=changed)
    assert daemon.stat("flash_tier.hits") == 0


def flip_bytes(path, offsets):
    """Bypasses the page cache: a dirty page under the daemon's direct write would fail a sync."""
    with open(path, "r+b", buffering=0) as file, mmap.mmap(-1, BLOCK) as block:
        with contextlib.suppress(OSError):  # where it is refused, the daemon does without too
            fcntl.fcntl(file, fcntl.F_SETFL, os.O_DIRECT)
        for offset in offsets:
            start = offset - offset % BLOCK
            os.preadv(file.fileno(), [block], start)
            block[offset - start] ^= 0xFF
            os.pwritev(file.fileno(), [block], start)


def test_corruption_under_load_returns_no_wrong_byte_and_ends_the_tier(box):
    daemon, choose = tiered(box, image=box.image(MIB)).start(), random.Random(0)
    with Load(daemon, MIB - 8) as load:
        def corrupt():
            flip_bytes(daemon.tier, [LABEL + choose.randrange(MIB) for _ in range(40)])
            load.advance(5)
            return daemon.stat("flash_tier.state") == "failed"
        load.advance(100)
        assert daemon.stat("flash_tier.checksum_errors") == 0 < daemon.stat("flash_tier.hits")
        wait_until(corrupt, "the tier to be switched off", 120)
        load.advance()
    assert daemon.stat("flash_tier.checksum_errors") >= 64 and daemon.stat("client.errors") == 0
    assert "flash tier keeps failing" in daemon.log
    assert "FLASH TIER IS OFF" in daemon.cli("stats").stdout
    daemon.stop()
    assert daemon.image.read_bytes().startswith(load.content)


def test_tier_file_cut_short_falls_back_to_the_backing_store(box):
    daemon = tiered(box).start()
    read_and_fill(daemon)
    os.truncate(daemon.tier, 0)
    assert_same(daemon.connect().pread(MIB, 0), DATA[:MIB])
    assert daemon.stat("flash_tier.io_errors") > 0


@pytest.mark.root
def test_stalled_tier_holds_up_no_miss_and_no_stop(box):
    flash, data = FaultyDisk(box), noise(16 * MIB)
    daemon = tiered(box, flash.device, box.image(data=data), size="32M", overwrite=True).start()
    with flash.stalled():
        assert_same(daemon.connect().pread(len(data), 0), data)
        tier = daemon.stat("flash_tier")
        daemon.connect().pwrite(noise(BLOCK, 1), 0)
        daemon.process.terminate()
        wait_until(lambda: "holds everything" in daemon.log, "the drain")
    daemon.wait()
    assert read_at(daemon.image, BLOCK) == noise(BLOCK, 1)
    assert tier["admissions"] * BLOCK == 4 * MIB and tier["dropped_fills"] * BLOCK == 12 * MIB


def test_a_file_that_it_did_not_label_is_left_alone_unless_told(box):
    daemon = tiered(box, box.image(data=DATA))
    assert "flash_tier.overwrite" in daemon.refused(status=1)
    assert daemon.tier.read_bytes() == DATA
    daemon.configure(flash_tier={"overwrite": True})
    daemon.start().reload(flash_tier={"overwrite": None})
    daemon.stop()
    daemon.configure(flash_tier={"size": "8MiB"})
    assert daemon.start().stat("flash_tier.size_bytes") == 8 * MIB - LABEL


def test_a_label_of_format_1_is_known_until_a_filesystem_is_made_there(box):
    line = b"blkcache flash tier, format 1. Holds only copies; may be wiped.\n"
    daemon = tiered(box, box.image(2 * MIB, line * (LABEL // len(line))))
    daemon.start().stop()
    box.run("mkfs.ext4", "-q", "-E", "nodiscard", daemon.tier)
    assert "did not create or label" in daemon.refused(status=1)


@pytest.mark.parametrize("alias", [os.link, os.symlink])
def test_it_is_never_the_backing_store(box, alias):
    daemon = tiered(box, overwrite=True)
    alias(daemon.image, daemon.tier)
    assert "flash_tier.path: this is the backing store" in daemon.refused(status=2)
    assert daemon.image.read_bytes() == DATA


@pytest.mark.root
def test_it_is_never_a_loop_device_over_the_backing_store(box):
    image = box.image(data=DATA)
    daemon = tiered(box, box.loop(image), image, overwrite=True)
    assert "this is the backing store" in daemon.refused(status=2)


@pytest.mark.root
def test_it_is_never_a_partition_of_the_backing_store(box):
    image = box.image(data=DATA)
    box.run("sh", "-c", 'echo 2048,4096 | /sbin/sfdisk "$0"', image)
    device = box.run("losetup", "--find", "--show", "--partscan", image).stdout.strip()
    box.defer(subprocess.run, ["losetup", "--detach", device], check=True)
    box.run("partx", "--update", device)
    daemon = tiered(box, f"{device}p1", image, overwrite=True)
    if not os.path.exists(daemon.tier):
        pytest.skip("no device nodes appear for partitions here")
    assert "this is the backing store" in daemon.refused(status=2)


@pytest.mark.root
def test_growing_past_the_free_space_is_refused_and_takes_none_of_it(box):
    image = box.image(16 * MIB)
    box.run("mkfs.ext4", "-q", image)
    daemon = tiered(box, box.mount(box.loop(image)) / "tier")
    daemon.start().stop()
    daemon.configure(flash_tier={"size": "64M"})
    assert "cannot reserve 64 MiB: No space" in daemon.refused(status=1)
    assert daemon.tier.stat().st_blocks * 512 < 3 * MIB


def test_two_daemons_cannot_share_a_tier(box):
    assert "in use" in tiered(box, tiered(box).start().tier).refused(status=1)


@pytest.mark.parametrize("tier, status, says", [
    ({"path": "missing"}, 1, "set flash_tier.size"), ({"size": "8M"}, 2, "there is no tier"),
    ({"path": "t", "size": "4K"}, 2, "out of range"), ({"path": "nbd://x"}, 2, "is local"),
    ({"path": "t", "size": "8M", "policy": "auto"}, 2, "for the RAM cache"),
    ({"path": "t", "size": "8T"}, 1, "does not fit in RAM"),
])
def test_wrong_settings_name_the_cause(box, tier, status, says):
    assert says in box.daemon(flash_tier=tier).refused(status=status)
    assert not (box.dir / "t").exists()
