"""Filesystems on the kernel's device, over ublk and over NBD."""

import re

import pytest

from harness import MIB
from harness.guest_daemon import KERNEL_FRONT_ENDS, OLD_UBLK

FSCK = {"ext4": "e2fsck -fn", "xfs": "xfs_repair -n"}
FIO = (
    "fio --name=data --directory=/mnt --size=12m --rw=randwrite --bsrange=4k-64k --randseed=1 "
    "--ioengine=libaio --direct=1 --iodepth=16 --verify=crc32c --verify_fatal=1 "
    "--verify_state_save=0 --clocksource=clock_gettime --thread"
)
TREE = "/usr/share/common-licenses"
with_an_old_ublk_driver_too = pytest.mark.parametrize(
    "front_end", [*KERNEL_FRONT_ENDS, pytest.param(OLD_UBLK, marks=pytest.mark.slow)])


@pytest.mark.parametrize("filesystem", FSCK)
def test_filesystem_used_across_policy_switches_is_whole_on_the_bare_device(
    guest, make_daemon, front_end, filesystem
):
    daemon = make_daemon(front_end).start()
    guest.run(f"""
        mkfs.{filesystem} -q {daemon.link}
        mount -t {filesystem} {daemon.link} /mnt
        cp -a {TREE} /mnt/tree
    """)

    # fio runs again and again, so that it is at work during every switch.
    guest.run(f"""
        rm -f /run/enough /run/fio.status
        (
          status=0
          until ((status)) || [[ -e /run/enough ]]; do {FIO} || status=$?; done
          echo $status >/run/fio.status
        ) &>/run/fio.log &
        until [[ -s /mnt/data.0.0 || -s /run/fio.status ]]; do sleep 0.1; done
    """)
    for policy in ("lru", "2q", "spatialclock"):
        daemon.reload(cache={"policy": policy})
    guest.run("""
        touch /run/enough
        until [[ -s /run/fio.status ]]; do sleep 0.1; done
        cat /run/fio.log
        exit $(</run/fio.status)
    """)

    before = daemon.stats()
    assert before["policy"]["name"] == "spatialclock" and before["cache"]["evictions"] > 0
    guest.run("head -c 1M /dev/zero >/mnt/gone; sync /mnt/gone; rm /mnt/gone; sync -f /mnt")
    guest.run("fstrim /mnt")
    assert daemon.stats()["client"]["trims"] > before["client"]["trims"]
    checksum = guest.run("cksum /mnt/data.0.0; umount /mnt")
    daemon.stop()

    guest.run(f"""
        {FSCK[filesystem]} /dev/vda
        mount -t {filesystem} -o ro /dev/vda /mnt
        diff -r {TREE} /mnt/tree
    """)
    assert guest.run("cksum /mnt/data.0.0") == checksum


@with_an_old_ublk_driver_too
def test_kill_under_a_mounted_filesystem_gives_errors_and_keeps_what_was_synced(
    guest, make_daemon, front_end
):
    daemon = make_daemon(front_end).start()
    guest.run(f"""
        mkfs.ext4 -q {daemon.link}
        mount -t ext4 {daemon.link} /mnt
        head -c 3M /dev/urandom >/run/original
        dd if=/run/original of=/mnt/synced bs=1M conv=fsync
        sync /mnt
        rm -f /run/writer.done
        (
          while dd if=/run/original of=/mnt/busy bs=64k oflag=direct; do :; done
          touch /run/writer.done
        ) &>/dev/null &
        until [[ -s /mnt/busy ]]; do sleep 0.1; done
    """)
    daemon.kill()
    guest.run("until [[ -e /run/writer.done ]]; do sleep 0.1; done", seconds=60)
    guest.run("dd if=/run/original of=/mnt/late conv=fsync bs=1M", status=1, seconds=60)
    guest.run("umount /mnt", seconds=60)
    if front_end == "nbd":  # its number is free for someone else now
        guest.run(f"[[ ! -L {daemon.link} ]]")

    daemon.start()
    guest.run(f"mount -t ext4 {daemon.link} /mnt; cmp /run/original /mnt/synced; umount /mnt")
    daemon.stop()
    guest.run("e2fsck -fn /dev/vda")


@with_an_old_ublk_driver_too
def test_buffered_writes_of_three_times_the_ram_finish(guest, make_daemon, front_end):
    daemon = make_daemon(front_end, "/dev/vdc", cache={"size": "64MiB"}).start()
    locked_kib = re.search(r"VmLck:\s*(\d+)", guest.run(f"cat /proc/{daemon.pid}/status"))[1]
    assert int(locked_kib) * 1024 >= 64 * MIB
    no_io_in_reclaim = 0x80000  # PF_MEMALLOC_NOIO, which PR_SET_IO_FLUSHER sets
    threads = guest.run(f"cat /proc/{daemon.pid}/task/*/stat").splitlines()
    assert any(int(line.rpartition(")")[2].split()[6]) & no_io_in_reclaim for line in threads)

    # xfs, because it takes the emulated processor far less time per byte than ext4.
    guest.run(f"""
        mkfs.xfs -q {daemon.link}
        mount -t xfs {daemon.link} /mnt
        head -c 1M /dev/urandom >/run/original
        {{ cat /run/original; dd if=/dev/zero bs=1M count=1536; cat /run/original; }} >/mnt/large
        umount /mnt
    """, seconds=400)
    assert daemon.stats()["client"]["write_bytes"] >= 1536 * MIB
    daemon.stop()
    guest.run("""
        mount -t xfs -o ro /dev/vdc /mnt
        cmp -n 1M /run/original /mnt/large
        cmp /run/original /mnt/large 0 1537M
    """)
