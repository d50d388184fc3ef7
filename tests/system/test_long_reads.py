"""Long hits go to the socket straight from the cache's frames."""

import concurrent.futures
import random

import nbd
import pytest

from harness import BLOCK, KIB, MIB, assert_same, noise
from harness.clients import await_reply, fails_with
from harness.remote import RemoteStore

DATA = noise(8 * MIB)


def chunks_of(client, length, offset, flags=0):
    chunks = []
    data = client.pread_structured(
        length, offset, lambda part, at, status, error: chunks.append((at, len(part))), flags)
    assert_same(data, DATA[offset:offset + length])
    return chunks


@pytest.mark.parametrize("offset, length", [(0, MIB), (BLOCK, 2 * MIB + 5), (5, MIB)])
def test_chunks_tile_a_read_that_is_cached_only_at_its_start(box, offset, length):
    client = box.start(box.image(data=DATA)).connect()
    client.pread(MIB + BLOCK, 0)
    chunks = chunks_of(client, length, offset)
    assert [at for at, _ in chunks] == [offset] + [at + size for at, size in chunks[:-1]]
    assert sum(size for _, size in chunks) == length and (len(chunks) > 1) == (offset != 5)


def test_dont_fragment_gets_one_chunk(box):
    client = box.start(box.image(data=DATA)).connect()
    client.pread(MIB, 0)
    assert chunks_of(client, MIB, 0, nbd.CMD_FLAG_DF) == [(0, MIB)]


def test_replies_stay_whole_when_the_socket_fills_in_the_middle_of_one(box):
    client = box.start(box.image(data=DATA), cache={"size": "16M"}).connect()
    client.pread(len(DATA), 0)
    buffers = [nbd.Buffer(2 * MIB) for _ in range(4)]
    for cookie in [client.aio_pread(buffer, i * 2 * MIB) for i, buffer in enumerate(buffers)]:
        await_reply(client, cookie)
    assert_same(b"".join(buffer.to_bytearray() for buffer in buffers), DATA)


def test_error_after_the_first_chunks_fails_the_read_and_nothing_else(box):
    faults = box.path("faults")
    store = RemoteStore(box, ["error"], ["error-pread-rate=100%", f"error-pread-file={faults}"],
                        data=DATA)
    client = box.start(store.start().uri).connect()
    client.pread(MIB, 0)
    faults.touch()
    with fails_with("EIO"):
        client.pread(2 * MIB, 0)
    assert_same(client.pread(MIB, 0), DATA[:MIB])


def test_no_block_is_torn_or_swapped_while_another_worker_rewrites_and_evicts(box):
    daemon = box.start(box.image(4 * MIB), workers=2, cache={"size": "1M", "policy": "fifo"})
    reader, writer, length = daemon.connect(), daemon.connect(), 512 * KIB

    def stamped(first, version):
        return b"".join(bytes([block % 256, version]) * (BLOCK // 2)
                        for block in range(first, first + length // BLOCK))

    def write():
        choose = random.Random(0)
        for version in range(250):
            first = choose.choice([0, 0, 131, 300])
            writer.pwrite(stamped(first, version), first * BLOCK)

    writer.pwrite(stamped(0, 0), 0)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        while not writing.done():
            data = reader.pread(length, 0)
            for block in range(length // BLOCK):
                seen = data[block * BLOCK:(block + 1) * BLOCK]
                assert_same(seen, bytes([block, seen[1]]) * (BLOCK // 2))
        writing.result()
