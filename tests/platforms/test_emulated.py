"""A build for another processor, under qemu-user. tools/check --platforms runs these."""

import re

import pytest

from harness import GIB, MIB, assert_same, noise, read_at, wait_until
from harness.clients import Exerciser

FAR = 5 * GIB  # beyond what 32 bits can count


@pytest.fixture(params=["plain", "journal", "tier", "remote"])
def far_daemon(box, request):
    """Its image is larger than FAR, and its cache smaller than what the tests write."""
    image = box.image(FAR + GIB)
    settings = {"cache": {"size": "2MiB"}}
    if request.param == "journal":
        settings["journal"] = {"path": str(box.path("journal")), "size": "4MiB"}
    elif request.param == "tier":
        settings["flash_tier"] = {"path": str(box.path("tier")), "size": "16MiB"}
    elif request.param == "remote":
        socket, ready = box.path("store.sock"), box.path("store.pid")
        box.spawn("nbdkit", "--foreground", "--unix", socket, "--pidfile", ready, "file", image)
        wait_until(ready.exists, "nbdkit to serve")
        settings["backing"] = {"path": f"nbd+unix:///?socket={socket}"}
    return box.start(image, **settings)


def test_random_requests_read_back_and_reach_the_store(far_daemon):
    exerciser = Exerciser(far_daemon.connect(), bytes(8 * MIB), start=FAR)
    for _ in range(1000):
        exerciser.step()
    assert "hits" in far_daemon.cli("stats", "--json").stdout
    far_daemon.stop()
    assert_same(read_at(far_daemon.image, 8 * MIB, FAR), exerciser.content)
    assert_same(read_at(far_daemon.image, 8 * MIB, FAR % (4 * GIB)), bytes(8 * MIB))


def test_fio_verifies_what_it_wrote(box):
    daemon = box.start(box.image(FAR + GIB), cache={"size": "4MiB"})
    box.run("fio", "--name=verify", "--ioengine=nbd", f"--uri={daemon.uri}", f"--offset={FAR}",
            "--size=16M", "--rw=randwrite", "--bsrange=512-64k", "--iodepth=16", "--verify=crc32c",
            "--verify_fatal=1")
    assert daemon.stat("cache.evictions") > 0


def test_journal_brings_back_a_flushed_write_after_a_crash(box):
    journal = {"path": str(box.path("journal")), "size": "4MiB"}
    daemon = box.start(box.image(FAR + GIB), journal=journal, writeback={"max_age": "off"})
    client, data = daemon.connect(), noise(64 << 10)
    client.pwrite(data, FAR)
    client.flush()
    daemon.kill()
    assert read_at(daemon.image, len(data), FAR) != data
    assert_same(daemon.start().connect().pread(len(data), FAR), data)


def test_32_bit_build_refuses_a_cache_that_it_cannot_address(box, build_dir):
    is_32_bit = (build_dir.parent / "bin/blkcached").read_bytes()[4] == 1  # the ELF class
    if not is_32_bit:
        pytest.skip("this build has 64-bit addresses")
    message = box.daemon(cache={"size": "4GiB"}).refused(status=2)
    assert re.search(r"cache.size: .*(32-bit|this machine's RAM)", message)
