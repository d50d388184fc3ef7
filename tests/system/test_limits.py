"""Clients that ask for too much, stall or die. docs/nbd.md states the limits."""

import re
import resource
import socket
import struct
import threading
from pathlib import Path

import nbd
import pytest

from harness import BLOCK, MIB, assert_same, noise, read_at, wait_until, wire
from harness.clients import await_reply, fails_with, start_write, succeeds
from harness.daemon import free_port, unix_socket
from harness.remote import StallableStore

ERR_TOO_BIG = 2**31 + 9


def peak_resident_bytes(daemon):
    if daemon.is_sanitized:
        pytest.skip("a sanitizer's own memory hides the daemon's")
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024


def test_connection_past_the_limit_is_told_why_and_the_others_carry_on(daemon):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    clients = [wire.Wire(daemon).go() for _ in range(512)]
    extra = wire.Wire(daemon)
    extra.send_option(wire.OPT_GO, wire.export_query())
    *_, kind, length = extra.unpack(">QIII")
    assert kind == wire.ERR_POLICY and b"at most 512" in extra.receive(length)
    assert clients[0].read(BLOCK) == bytes(BLOCK)
    extra.socket.close()
    clients.pop().socket.close()
    wait_until(lambda: succeeds(daemon.connect), "room for a connection")


def test_oversized_option_and_write_are_refused_without_waiting_for_their_bytes(daemon):
    client = wire.Wire(daemon)
    client.send(wire.OPTION_MAGIC + struct.pack(">II", wire.OPT_GO, 2**32 - 1))
    assert client.unpack(">QIII")[2] == ERR_TOO_BIG
    client = wire.Wire(daemon).go()
    assert client.ask(wire.WRITE, 0, 2**32 - 1) == 22
    assert client.is_closed()


def test_silent_and_stalled_clients_are_dropped_and_hold_up_nobody(daemon):
    silent = wire.Wire(daemon)
    deaf, mute = wire.Wire(daemon).go(), wire.Wire(daemon).go()
    deaf.send(wire.request(wire.READ, 0, 32 * MIB))
    mute.send(wire.request(wire.WRITE, 0, 32 * MIB) + b"never finished")
    wait_until(lambda: daemon.stat("client.reads"), "the unread reply")
    for seed in range(20):
        with unix_socket(daemon.socket) as garbage:
            garbage.sendall(noise(1000, seed))

    client = daemon.connect()
    client.pwrite(noise(MIB), 0)
    assert "stalled" not in daemon.log  # that much needs none of the shared allowance
    assert_same(client.pread(32 * MIB, 0), noise(MIB) + bytes(31 * MIB))
    assert "stalled" in daemon.log
    assert silent.is_closed()
    assert "no handshake" in daemon.log


def test_clients_that_stall_one_after_another_are_all_dropped_though_nothing_else_happens(daemon):
    stalled = [wire.Wire(daemon).go() for _ in range(6)]  # two at a time get the shared allowance
    for each in stalled:
        each.send(wire.request(wire.WRITE, 0, 32 * MIB))
    wait_until(lambda: "stalled" in daemon.log, "the first to be dropped")
    client = daemon.connect()
    client.aio_pread(nbd.Buffer(32 * MIB), 0)
    wait_until(lambda: daemon.log.count("stalled") >= 5, "the third pair's turn")


def test_memory_stays_bounded_under_32_mib_writes_on_8_connections_to_a_stalled_device(box):
    store = StallableStore(box, size=256 * MIB).start()
    daemon = box.start(store.uri, workers=2)
    peak_resident_bytes(daemon)
    data = noise(32 * MIB)
    store.set_stalled(True)
    clients = [daemon.connect() for _ in range(8)]
    writers = [threading.Thread(target=client.pwrite, args=(data, i * len(data)))
               for i, client in enumerate(clients)]
    for writer in writers:
        writer.start()
    wait_until(lambda: daemon.stat("cache.dirty_blocks") == 8 * MIB // BLOCK, "a full cache")
    store.set_stalled(False)
    for writer in writers:
        writer.join()
    assert daemon.stat("client.write_bytes") == 8 * len(data)
    assert peak_resident_bytes(daemon) < (8 + 48 + 64) * MIB
    daemon.stop()
    assert_same(read_at(store.medium, len(data), 7 * len(data)), data)


@pytest.mark.parametrize("stalled_request", [
    wire.request(wire.WRITE, 100, 3) + b"old",
    wire.request(wire.WRITE_ZEROES, 0, BLOCK),
    wire.request(wire.WRITE_ZEROES, 0, BLOCK + 100),
], ids=["write waiting for a read", "zeroing at the device", "zeroing with an edge to come"])
def test_stalled_request_of_a_dead_connection_never_lands_over_a_newer_write(box, stalled_request):
    store = StallableStore(box).start()
    daemon = box.start(store.uri)
    store.set_stalled(True)
    old = wire.Wire(daemon).go()
    old.send(stalled_request)
    wait_until(lambda: daemon.stat("device.reads") + daemon.stat("device.zeroes"), "the stall")
    old.socket.close()

    client = daemon.connect()
    client.pwrite(noise(2 * BLOCK), 0)
    store.set_stalled(False)
    wait_until(lambda: daemon.stat("client.writes") + daemon.stat("client.zeroes") == 2, "its end")
    assert client.pread(2 * BLOCK, 0) == noise(2 * BLOCK)
    client.flush()
    assert read_at(store.medium, 2 * BLOCK) == noise(2 * BLOCK)


def test_write_that_waited_for_room_is_dropped_with_its_connection(box):
    store = StallableStore(box).start()
    daemon = box.start(store.uri, cache={"size": "64KiB"}, writeback={"dirty_limit": "100%"})
    old = wire.Wire(daemon).go()
    assert old.ask(wire.WRITE, MIB, 16 * BLOCK, payload=noise(16 * BLOCK)) == 0
    store.set_stalled(True)
    old.send(wire.request(wire.WRITE, 0, BLOCK) + b"o" * BLOCK)
    wait_until(lambda: daemon.stat("device.writes"), "an eviction")
    old.socket.shutdown(socket.SHUT_RDWR)

    client = daemon.connect()
    newer = start_write(client, b"n" * BLOCK, 0)
    store.set_stalled(False)
    await_reply(client, newer)
    wait_until(lambda: daemon.stat("client.errors") == 1, "the old write to be dropped")
    assert client.pread(BLOCK, 0) == b"n" * BLOCK


def test_writes_of_a_tcp_client_that_died_while_it_was_not_being_read_are_dropped(box):
    store, port = StallableStore(box).start(), free_port()
    daemon = box.start(store.uri, nbd={"listen": f"127.0.0.1:{port}"})
    store.set_stalled(True)
    with socket.create_connection(("127.0.0.1", port)) as old:
        old.sendall(struct.pack(">I", 3) + wire.OPTION_MAGIC + struct.pack(">II", 1, 0))
        old.recv(28, socket.MSG_WAITALL)
        old.sendall((wire.request(wire.WRITE, 100, 3) + b"old") * 520)  # more than are taken in
        wait_until(lambda: daemon.stat("device.reads"), "the stall")

    client = daemon.connect(f"nbd://127.0.0.1:{port}")
    client.pwrite(noise(BLOCK), 0)
    store.set_stalled(False)
    wait_until(lambda: daemon.stat("client.errors") >= 512, "the old writes to be dropped")
    assert client.pread(BLOCK, 0) == noise(BLOCK)


@pytest.mark.root
def test_out_of_space_fails_writes_that_need_room_until_space_returns(box):
    folder = box.mount("none", "-t", "tmpfs", "-o", "size=4M")
    (folder / "filler").write_bytes(bytes(4 * MIB))
    daemon = box.start(box.image(64 * MIB, folder=folder), cache={"size": "1MiB"})
    client = daemon.connect()
    client.pwrite(noise(MIB), 0)
    for _ in range(3):
        with fails_with("ENOSPC"):
            client.pwrite(noise(BLOCK), 2 * MIB)
        with fails_with("ENOSPC"):
            client.flush()
    with fails_with("ENOSPC"):
        client.pwrite(noise(MIB)[:BLOCK], 0, nbd.CMD_FLAG_FUA)
    assert_same(client.pread(2 * MIB, 0), noise(MIB) + bytes(MIB))
    assert daemon.stat("writeback.failing") and not daemon.stat("writeback.data_lost")
    assert "FAILING" in daemon.cli("stats").stdout

    (folder / "filler").unlink()
    client.pwrite(noise(MIB, seed=1), MIB)
    wait_until(lambda: not daemon.stat("writeback.failing"), "write-back to recover")
    client.flush()
    assert_same(read_at(daemon.image, 2 * MIB), noise(MIB) + noise(MIB, seed=1))
