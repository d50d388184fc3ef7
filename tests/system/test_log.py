"""The log may be kept on the disk that the daemon serves, so nothing may wait for its reader."""

import fcntl
import os
import re

import pytest

from harness import assert_same, noise

CLIENTS = 1500  # each is logged twice, which is more than the daemon keeps
DATA = noise(4096)


@pytest.fixture
def unread(box):
    """A daemon that has served clients while its stderr was a full pipe, and that pipe."""
    fifo = box.path("stderr")
    os.mkfifo(fifo)
    pipe = open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK))
    box.defer(pipe.close)
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)
    daemon = box.daemon(log={"level": "debug"}, writeback={"max_age": "off"})
    daemon.start(wrapper=["sh", "-c", 'exec "$@" 2>"$0"', fifo])
    for _ in range(CLIENTS):
        client = daemon.connect()
        client.pwrite(DATA, 0)
        client.shutdown()
    assert daemon.stat("cache.dirty_blocks") == 1
    os.set_blocking(pipe.fileno(), True)
    return daemon, pipe


def test_a_log_that_nobody_reads_holds_up_neither_clients_nor_the_stop(unread):
    daemon, _ = unread
    daemon.stop()
    assert_same(daemon.image.read_bytes()[:4096], DATA)


def test_a_late_reader_gets_the_last_words_and_the_number_of_lines_dropped(box, unread):
    daemon, pipe = unread
    daemon.process.terminate()
    lines = pipe.read().splitlines()
    daemon.wait()
    assert "the backing device holds everything" in lines[-1]
    dropped = sum(int(n) for n in re.findall(r"(\d+) log lines were dropped", "\n".join(lines)))
    assert dropped > 0

    with box.scope():
        idle = box.start(log={"level": "debug"})
        idle.stop()
        other_lines = len(idle.log.splitlines())
    kept = [line for line in lines if "log lines were dropped" not in line]
    assert len(kept) + dropped == 2 * CLIENTS + other_lines
