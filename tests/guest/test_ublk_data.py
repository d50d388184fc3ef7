"""How data crosses ublk, with today's driver and with one that lacks user copy."""

import re

import pytest

from harness import MIB
from harness.guest_daemon import OLD_UBLK

pytestmark = pytest.mark.parametrize("front_end", ["ublk", OLD_UBLK])


def figure(guest, daemon, file, name):
    return int(re.search(rf"{name}:\s*(\d+)", guest.run(f"cat /proc/{daemon.pid}/{file}"))[1])


def test_requests_of_a_mebibyte_arrive_whole_and_many_at_once_share_the_buffers(
    guest, make_daemon, front_end
):
    daemon = make_daemon(front_end).start()
    before = daemon.stats()["client"]
    copied_before = figure(guest, daemon, "io", "wchar")
    guest.run(f"""
        head -c 1M /dev/urandom >/run/written
        dd if=/run/written of={daemon.link} bs=1M seek=32 oflag=direct status=none
        dd if={daemon.link} bs=1M skip=32 count=1 iflag=direct status=none | cmp - /run/written
    """)
    after = daemon.stats()["client"]
    assert [after[key] - before[key] for key in ("writes", "reads")] == [1, 1]
    copied_by_us = figure(guest, daemon, "io", "wchar") - copied_before >= MIB
    assert copied_by_us == (front_end == "ublk")

    # More is in flight than the buffers hold, and than the cache does, so reads hit only in part.
    guest.run(f"""
        fio --name=data --filename={daemon.link} --size=16m --rw=randwrite --randseed=1 --thread \
          --bssplit=512/10:4k/20:17k/10:64k/10:200k/20:1m/30 --ioengine=libaio --direct=1 \
          --iodepth=64 --iodepth_batch_submit=64 --verify=crc32c --verify_fatal=1 \
          --verify_state_save=0 --clocksource=clock_gettime
    """)
    daemon.stop()
    guest.run("cmp -n 1M /run/written /dev/vda 0 32M")
