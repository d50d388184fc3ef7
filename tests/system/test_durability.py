"""What was promised survives a crash, a power cut and a stop."""

import itertools
import signal
import threading

import nbd
import pytest

from harness import BLOCK, MIB, assert_same, noise, read_at, wait_until
from harness.clients import await_reply, fails_with, is_answered, succeeds
from harness.disk import FaultyDisk


@pytest.mark.parametrize("megabytes", [1, 20], ids=["fits", "evicts"])
def test_kill_after_flush_loses_nothing(daemon, megabytes):
    data = noise(megabytes * MIB + 77)
    daemon.connect().pwrite(data, 123)
    daemon.connect().flush()  # a flush covers every connection
    daemon.kill()
    assert_same(read_at(daemon.image, len(data), 123), data)
    assert_same(daemon.start().connect().pread(len(data), 123), data)


def test_client_sees_errors_after_a_crash(daemon):
    client = daemon.connect()
    client.pwrite(noise(BLOCK), 0)
    daemon.kill()
    daemon.start()
    with fails_with():
        client.flush()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "SIGINT"])
def test_stop_without_flush_loses_nothing(daemon, how):
    client, data = daemon.connect(), noise(3 * MIB + 77)
    client.pwrite(data, 123)
    daemon.stop(how)
    assert_same(read_at(daemon.image, len(data), 123), data)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["SIGTERM", "SIGKILL"])
def test_signal_amid_writes_loses_nothing_that_was_promised(box, how):
    daemon = box.start(box.image(4096 * MIB), cache={"size": "1MiB"})
    client = daemon.connect()
    written = flushed = 0
    with fails_with():
        for block in itertools.count():
            if block == 1000:
                threading.Thread(target=daemon.process.send_signal, args=[how]).start()
            client.pwrite(noise(BLOCK, seed=block), block * BLOCK)
            written = block + 1
            if block % 333 == 0:
                client.flush()
                flushed = written
    daemon.wait(0 if how == signal.SIGTERM else -how)
    promised = written if how == signal.SIGTERM else flushed
    expected = b"".join(noise(BLOCK, seed=block) for block in range(promised))
    assert_same(read_at(daemon.image, len(expected)), expected)


@pytest.mark.root
@pytest.mark.parametrize("mode", ["writeback", "writethrough", "writearound"])
def test_promises_reach_through_the_device_s_own_volatile_cache(box, mode):
    disk = FaultyDisk(box, b"old" * MIB, volatile=True)
    daemon = box.start(disk.device, cache={"mode": mode}, writeback={"max_age": "off"})
    client = daemon.connect()

    client.pwrite(b"flushed", 10)
    assert read_at(disk.medium, 7, 10) != b"flushed", "the device is not volatile"
    client.flush()
    assert read_at(disk.medium, 7, 10) == b"flushed"

    client.pwrite(b"forced", 10 + BLOCK, nbd.CMD_FLAG_FUA)
    assert read_at(disk.medium, 6, 10 + BLOCK) == b"forced"

    client.zero(3 * BLOCK, MIB + 10, nbd.CMD_FLAG_FUA)
    assert read_at(disk.medium, 3 * BLOCK, MIB + 10) == bytes(3 * BLOCK)

    client.pwrite(b"command", 10 + 2 * BLOCK)
    daemon.cli("flush")
    assert read_at(disk.medium, 7, 10 + 2 * BLOCK) == b"command"

    client.pwrite(b"stopped", 10 + 3 * BLOCK)
    daemon.stop()
    assert read_at(disk.medium, 7, 10 + 3 * BLOCK) == b"stopped"


@pytest.mark.root
def test_flush_syncs_blocks_that_were_evicted_earlier(box):
    disk = FaultyDisk(box, volatile=True)
    daemon = box.start(disk.device, cache={"size": "1MiB"}, writeback={"max_age": "50ms"})
    client, data = daemon.connect(), noise(3 * MIB)
    client.pwrite(data, 0)
    wait_until(lambda: daemon.stat("cache.dirty_blocks") == 0, "write-back")
    client.flush()
    assert_same(read_at(disk.medium, len(data)), data)


@pytest.mark.root
def test_flush_waits_for_write_back_already_in_flight(box):
    disk = FaultyDisk(box, volatile=True)
    client = box.start(disk.device, writeback={"max_age": "20ms"}).connect()
    with disk.stalled():
        client.pwrite(noise(BLOCK), 0)
        wait_until(lambda: disk.requests("Write"), "write-back to start")
        flush = client.aio_flush()
        assert client.pread(BLOCK, 0) == noise(BLOCK)
        assert not is_answered(client, flush)
    await_reply(client, flush)
    assert read_at(disk.medium, BLOCK) == noise(BLOCK)


@pytest.mark.root
def test_more_signals_do_not_cut_the_drain_short(box):
    disk = FaultyDisk(box, volatile=True)
    daemon = box.start(disk.device)
    daemon.connect().pwrite(noise(MIB), 0)
    with disk.stalled():
        daemon.process.terminate()
        wait_until(lambda: disk.requests("Write"), "the drain to start")
        for how in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            daemon.process.send_signal(how)
    daemon.wait()
    assert_same(read_at(disk.medium, MIB), noise(MIB))


@pytest.mark.root
def test_after_a_failed_sync_what_it_covered_is_written_again(box):
    disk = FaultyDisk(box, volatile=True)
    client = box.start(disk.device).connect()
    client.pwrite(noise(BLOCK), 0)
    with disk.failing("pwrite"), fails_with("EIO"):
        client.flush()
    wait_until(lambda: succeeds(client.flush), "a flush to succeed")
    assert disk.requests("Write").count((0, BLOCK)) >= 2
    assert read_at(disk.medium, BLOCK) == noise(BLOCK)


@pytest.mark.root
def test_failed_sync_of_blocks_no_longer_cached_fails_every_later_flush(box):
    disk = FaultyDisk(box, volatile=True)
    daemon = box.start(disk.device, cache={"size": "1MiB"}, writeback={"max_age": "off"})
    client = daemon.connect()
    client.pwrite(noise(4 * MIB), 0)
    with disk.failing("pwrite"), fails_with("EIO"):
        client.flush()
    for _ in range(3):
        with fails_with("EIO"):
            client.flush()
    daemon.stop(status=1)
