"""A daemon with nothing to do lets its timers rest, and still sees to everything."""

import re
import time
from pathlib import Path

import nbd
import pytest

from harness import BLOCK, MIB, assert_same, noise, wait_until
from harness.journaled import Journaled


def wake_ups(daemon):
    threads = Path(f"/proc/{daemon.process.pid}/task").glob("*/status")
    return sum(int(re.search(r"^voluntary_ctxt_switches:\s*(\d+)", status.read_text(), re.M)[1])
               for status in threads)


def wake_at_most_once_a_second(daemons):
    """A busy machine only makes this easier: it lengthens the time, and adds no wake-up."""
    start = time.monotonic()
    before = [wake_ups(daemon) for daemon in daemons]
    time.sleep(2.1)
    counts = [wake_ups(daemon) - earlier for daemon, earlier in zip(daemons, before)]
    return max(counts) <= time.monotonic() - start


# One test, because coming to rest takes a while.
def test_idle_daemons_wake_once_a_second_and_miss_nothing(box):
    tier = {"path": str(box.path("tier")), "size": "2MiB"}
    deferring = Journaled(box, cache={"mode": "deferred", "warm_file": str(box.path("warm"))},
                          writeback={"max_age": "200ms"}, flash_tier=tier).start().commit(3)
    bereft = Journaled(box).start().commit(3)
    plain = box.start(box.image(MIB))
    client = plain.connect()
    client.pread(BLOCK, 0)
    lazy = box.start(box.image(MIB), writeback={"max_age": "off"})
    lazy.connect().pwrite(noise(BLOCK), 0)
    daemons = [deferring.daemon, bereft.daemon, plain, lazy]
    if plain.is_sanitized:
        pytest.skip("a sanitizer has timers of its own")
    wait_until(lambda: wake_at_most_once_a_second(daemons), "all to come to rest", 90)

    plain.image.unlink()
    with pytest.raises(nbd.Error):
        client.pwrite(noise(BLOCK), 0)
    plain.kill()

    bereft.journal.unlink()
    wait_until(lambda: bereft.daemon.stat("journal.state") == "failed", "the journal to be missed")

    deferring.commit()
    wait_until(lambda: deferring.daemon.stat("journal.seconds_at_risk") == 0, "the commit")
    assert_same(deferring.crash().start().disk(), deferring.expected)
