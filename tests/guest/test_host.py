"""The machine around the daemon: its memory, its mounts and its disks."""

import re

import pytest

from harness import MIB, wait_until

# Each mounts a new filesystem that stands on $device at /mnt, and has a way to undo the rest.
STACKS = {
    "direct": ("top=$device", ":"),
    "partition": (
        "echo , | sfdisk $device; top=${device}p1; until [[ -b $top ]]; do sleep 0.1; done", ":"
    ),
    "loop on a mapping": (
        """dmsetup create --noudevsync upper --table "0 32768 linear $device 2048"
        dmsetup mknodes; top=$(losetup --find --show /dev/mapper/upper)""",
        "losetup --detach-all; dmsetup remove --noudevsync --retry upper",
    ),
}


@pytest.mark.parametrize(
    "front_end, stack, is_listed",
    [
        ("nbd", "direct", True),
        ("nbd", "partition", False),
        ("nbd", "loop on a mapping", True),
        ("ublk", "loop on a mapping", True),
    ],
)
def test_stop_under_a_mount_keeps_a_file_that_was_never_synced(
    guest, make_daemon, front_end, stack, is_listed
):
    build, undo = STACKS[stack]
    daemon = make_daemon(front_end, "/dev/vdb", backing={"sector_size": 512}).start()
    # A lazy unmount leaves the filesystem alive for its user, but out of the mount table.
    user = guest.run(f"""
        modprobe --all dm_mod loop
        device=$(readlink -e {daemon.link})
        {{ {build}; }} >/dev/null
        mkfs.ext4 -q -b 4096 $top 16M >/dev/null
        mount -t ext4 -o commit=3600 $top /mnt
        head -c 1M /dev/urandom | tee /run/written >/mnt/file
        sleep infinity </mnt/file &>/dev/null &
        until [[ $(readlink /proc/$!/fd/0) == /mnt/file ]]; do sleep 0.1; done
        {"" if is_listed else "umount --lazy /mnt"}
        echo $!
    """).split()[-1]
    daemon.stop()
    daemon.start().stop()
    assert "did not stop cleanly" not in daemon.log
    guest.run(f"""
        kill {user}
        while [[ -e /proc/{user}/fd/0 ]]; do sleep 0.1; done
        ! mountpoint -q /mnt || umount /mnt
        {undo}
        mount -t ext4 -o loop,offset={0 if stack == "direct" else MIB} /dev/vdb /mnt
        cmp /run/written /mnt/file
    """)


def test_cache_that_would_starve_the_machine_is_refused_and_the_largest_allowed_runs(
    guest, make_daemon, front_end
):
    daemon = make_daemon(front_end, cache={"size": "400MiB"})
    for flags in ("--check", ""):
        message = guest.run(f"blkcached --config {daemon.config} {flags}", status=2)
    found = re.search(r"cache.size: 400 MiB .* locks about (\d+) MiB .*choose (\d+)MiB", message)
    estimate, largest = int(found[1]), int(found[2])
    assert largest >= 256  # the default of earlier versions

    daemon.configure(cache={"size": f"{largest}MiB"})
    daemon.start()
    status = guest.run(f"cat /proc/{daemon.pid}/status")
    locked = int(re.search(r"VmRSS:\s+(\d+) kB", status)[1]) // 1024
    print(f"{largest} MiB of cache lock {locked} MiB; 400 were estimated at {estimate}")
    assert largest < locked <= estimate - (400 - largest)
    daemon.configure(cache={"size": "400MiB"})
    assert "locks about" in guest.run(daemon.command("reload"), status=2)
    assert daemon.stats()["cache"]["size_bytes"] == largest * MIB


def test_default_size_leaves_a_small_machine_most_of_its_memory(guest, make_daemon):
    daemon = make_daemon("ublk", cache={"size": None}).start()
    assert daemon.stats()["cache"]["size_bytes"] == 56 * MIB
    assert "warning" not in daemon.log
    mappings = guest.run(f"cat /proc/{daemon.pid}/smaps")

    def mebibytes(field, file=""):
        found = re.findall(rf"^\w+-\w+ .*{file}.*\n(?:.*\n)*?{field}: +(\d+)", mappings, re.M)
        return sum(map(int, found)) / 1024

    print(f"{mebibytes('Rss'):.0f} MiB are resident")
    assert 56 < mebibytes("Rss") < 128
    assert mebibytes("Rss", "libicudata") < 1
    for needed in ("bin/blkcached", "libstdc", "liburing"):
        assert mebibytes("Locked", needed) > 0
        assert mebibytes("Rss", needed) == mebibytes("Size", needed)


def test_pulled_disk_gives_io_errors_and_the_stop_reports_the_loss(guest, make_daemon, front_end):
    daemon = make_daemon(front_end, writeback={"max_age": "off"}).start()
    write = f"dd if=/dev/urandom of={daemon.link} bs=4k count=1 oflag=direct"
    driver = "/sys/bus/virtio/drivers/virtio_blk"
    slot = guest.run(f"{write} status=none; basename $(readlink /sys/block/vda/device)")
    guest.run(f"echo {slot} >{driver}/unbind")
    try:
        assert "Input/output error" in guest.run(f"sync {daemon.link}", status=1)
        assert "Input/output error" in guest.run(write, status=1)
        wait_until(lambda: "was removed" in daemon.log, "the log to name the cause")
        assert daemon.stats()["backing"]["state"] == "gone"
        daemon.stop(status=1)
    finally:
        if daemon.running:
            daemon.kill()
        guest.run(f"echo {slot} >{driver}/bind; [[ -b /dev/vda ]]")
    assert "DATA LOST" in daemon.log
    assert "holds everything" not in daemon.log
