"""Opening the backing store: sizes, exclusive use, and the fallbacks."""

import os
import sys
from pathlib import Path

import pytest

from harness import BLOCK, GIB, MIB, assert_same, noise, read_at
from harness.clients import Exerciser

# What Docker's default profile does.
WITHOUT_IO_URING = [sys.executable, "-c", """
import errno, os, seccomp, sys
rules = seccomp.SyscallFilter(seccomp.ALLOW)
rules.add_rule(seccomp.ERRNO(errno.EPERM), "io_uring_setup")
rules.load()
os.execv(sys.argv[1], sys.argv[1:])
"""]


def exercise_and_stop(daemon, content):
    exerciser = Exerciser(daemon.connect(), content)
    for _ in range(300):
        exerciser.step()
    daemon.stop()
    assert_same(daemon.image.read_bytes(), exerciser.content)


@pytest.mark.parametrize("size", [1, 511, 513, BLOCK - 1, BLOCK + 512, MIB + 1])
def test_file_of_any_size_keeps_its_size_and_its_tail(box, size):
    content = noise(size)
    daemon = box.start(box.image(data=content))
    client = daemon.connect()
    assert client.get_size() == size
    assert_same(client.pread(size, 0), content)
    client.pwrite(b"!", size - 1)
    daemon.stop()
    assert_same(daemon.image.read_bytes(), content[:-1] + b"!")


def test_missing_file_is_created_sparse_at_the_given_size(box):
    daemon = box.start(box.path("new.img"), backing={"size": "1GiB"})
    assert daemon.connect().get_size() == daemon.image.stat().st_size == GIB
    assert daemon.image.stat().st_blocks * 512 < MIB


@pytest.mark.parametrize("size", ["4KiB", "1GiB"])
def test_size_never_changes_an_existing_file(box, size):
    daemon = box.start(box.image(data=noise(MIB)), backing={"size": size})
    assert daemon.connect().get_size() == MIB
    daemon.stop()
    assert_same(daemon.image.read_bytes(), noise(MIB))


def test_offsets_beyond_a_tebibyte_land_where_they_should(box):
    daemon = box.start(box.image(2048 * GIB))
    daemon.connect().pwrite(b"far", 2047 * GIB + 5)
    daemon.stop()
    assert read_at(daemon.image, 3, 2047 * GIB + 5) == b"far"


@pytest.mark.parametrize("make", [lambda _: None, os.mkdir, os.mkfifo], ids=["no", "dir", "fifo"])
def test_path_that_is_no_disk_is_refused_by_name(box, make):
    path = box.path("not-a-disk")
    make(path)
    result = box.run(box.blkcached, "--config", box.daemon(path).config, status=None)
    assert result.returncode in (1, 2)
    assert str(path) in result.stderr
    assert not path.is_file()


@pytest.mark.parametrize("kind", ["file", pytest.param("device", marks=pytest.mark.root)])
def test_second_daemon_is_refused_under_any_name(box, kind):
    image = box.image(MIB)
    first = box.start(box.loop(image) if kind == "device" else image)
    alias = box.path("alias")
    alias.symlink_to(first.image)
    assert "in use" in box.daemon(alias).refused(status=1)
    assert first.connect().pread(4, 0) == bytes(4)


@pytest.mark.root
def test_mounted_device_is_refused_and_a_served_one_cannot_be_mounted(box):
    device = box.loop(box.image(16 * MIB))
    box.run("mkfs.ext4", "-q", device)
    with box.scope():
        box.mount(device)
        assert "mounted" in box.daemon(device).refused(status=1)
    box.start(device)
    with pytest.raises(AssertionError, match="busy|Can't open blockdev"):
        box.mount(device)


@pytest.mark.root
@pytest.mark.parametrize("sector_size", [512, 4096])
def test_block_device_serves_requests_of_any_alignment(box, sector_size):
    content = noise(3 * MIB + sector_size)
    device = box.loop(box.image(data=content), sector_size)
    exercise_and_stop(box.start(device, cache={"size": "1MiB"}), content)


@pytest.mark.root
def test_block_device_is_opened_for_direct_io(box):
    daemon = box.start(box.loop(box.image(MIB)))
    process = Path(f"/proc/{daemon.process.pid}")
    flags = [
        int((process / "fdinfo" / link.name).read_text().split()[3], 8)
        for link in (process / "fd").iterdir()
        if link.resolve() == daemon.image
    ]
    assert any(value & os.O_DIRECT for value in flags)
    assert "O_DIRECT" not in "".join(line for line in daemon.log.splitlines() if "warn" in line)


def test_refused_io_uring_falls_back_and_says_so(box):
    content = noise(3 * MIB + 1234)
    daemon = box.daemon(box.image(data=content), cache={"size": "1MiB"}, log={"level": "warn"})
    daemon.start(wrapper=WITHOUT_IO_URING)
    assert "io_uring" in daemon.log
    exercise_and_stop(daemon, content)


@pytest.mark.root
def test_refused_direct_io_falls_back_and_says_so(box):
    # ramfs also lacks fallocate, so zeroing has to write.
    content = noise(3 * MIB + 1234)
    image = box.image(data=content, folder=box.mount("none", "-t", "ramfs"))
    daemon = box.start(image, cache={"size": "1MiB"}, log={"level": "warn"})
    assert "O_DIRECT" in daemon.log
    exercise_and_stop(daemon, content)
