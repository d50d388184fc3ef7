"""Booting is slow under emulation, so tests share one guest for as long as it stays healthy."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import GIB, MIB
from harness.guest import boot
from harness.guest_daemon import KERNEL_FRONT_ENDS, OLD_UBLK, GuestDaemon
from harness.sandbox import Sandbox
from qemu_guest import Disk, GuestError
from qemu_guest.machine import make_package

KERNEL_TROUBLE = r"BUG:|Oops|WARNING: CPU|blocked for more than|Out of memory"


@pytest.fixture(scope="session")
def healthy_guest(build_dir):
    guests = []

    def get():
        if not guests or not guests[-1].running:
            disks = [
                Disk(box.image(320 * MIB)),  # xfs needs 300 MiB
                Disk(box.image(64 * MIB), sector_size=4096),
                Disk(box.image(2 * GIB)),
            ]
            guests.append(boot(box, disks, memory_mib=512))
        return guests[-1]

    with contextlib.closing(Sandbox(build_dir / "bin", seconds=1800)) as box:
        yield get


@pytest.fixture(scope="session")
def package(build_dir):
    if not shutil.which("dpkg-shlibdeps"):
        pytest.skip("making a .deb needs Debian's dpkg-dev")
    with tempfile.TemporaryDirectory(dir=build_dir) as folder:
        yield make_package(build_dir, Path(folder))


@pytest.fixture
def guest(healthy_guest):
    """512 MiB of RAM, both drivers, and blank disks: vda, vdb with 4096-byte sectors, large vdc."""
    guest = healthy_guest()
    guest.run("""
        modprobe --all nbd ublk_drv
        for disk in /dev/vd[abc]; do blkdiscard --force $disk; done
    """)
    logged = len(guest.console)
    yield guest
    console = guest.console[logged:]
    print(console)  # pytest shows it if the test failed
    assert not re.search(KERNEL_TROUBLE, console)


@pytest.fixture
def make_daemon(guest, build_dir):
    """Makes a daemon that is not started yet. Tests mount on /mnt, and may leave it mounted."""
    daemons = []

    def make(front_end, disk="/dev/vda", **settings):
        if front_end == OLD_UBLK:
            daemon = make("ublk", disk, **settings)
            daemon.preload = f"/host{build_dir}/test-bin/old_ublk_driver.so"
            return daemon
        daemon = GuestDaemon(guest, disk, **KERNEL_FRONT_ENDS.get(front_end, {"link": None}))
        daemon.configure(**settings)
        daemons.append(daemon)
        return daemon

    yield make
    try:
        if guest.running:
            guest.run("! mountpoint -q /mnt || umount /mnt")
            for daemon in daemons:
                if daemon.running:
                    daemon.stop()
            assert guest.run("shopt -s nullglob; echo /dev/ublk[bc]* /sys/block/nbd*/pi[d]") == ""
    except (AssertionError, GuestError):
        guest.kill()
        raise
    finally:
        for daemon in daemons:
            print(daemon.log)


@pytest.fixture(params=KERNEL_FRONT_ENDS)
def front_end(request):
    return request.param
