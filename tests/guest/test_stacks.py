"""Filesystems and volumes that are found by their contents, which a store shares with its cache.

    card       ublk over a disk; in fstab by UUID, as it was before it had a cache
    pv         kernel NBD over a disk, on which the tests make an LVM volume
    one, two   ublk and kernel NBD over the halves of a btrfs RAID1

The tests run in order, and the last one boots the same disks again.
"""

import contextlib
import re
from types import SimpleNamespace

import pytest

from harness import MIB
from harness.sandbox import Sandbox
from harness.systemd_guest import boot_installed, make_ext4
from qemu_guest import Disk

UUID = "0b1cca5e-0000-4000-8000-000000000001"
RULES = ["persistent-storage", "persistent-storage-dm", "dm", "dm-notify", "lvm", "btrfs"]
CACHED = r"/dev/(ublkb|nbd)\d+"
LVM_LINE = "/dev/vg/lv /mnt/lv ext4 x-systemd.requires=blkcached@pv.service"

COMMON_SETUP = """
modprobe dm_mod
mkdir -p /mnt/{card,lv,raid}
configure pv /dev/vdb "nbd.device: auto"
systemctl --root=/ enable blkcached@pv
"""
FIRST_SETUP = f"""
modprobe btrfs
echo 'KERNEL=="vda", SYMLINK+="disk/by-id/card"' >/lib/udev/rules.d/60-test.rules
configure card /dev/disk/by-id/card "ublk.enabled: true"
configure one /dev/vdc "ublk.enabled: true"
configure two /dev/vdd "nbd.device: auto"
cat >/etc/fstab <<EOF
UUID={UUID} /mnt/card ext4 defaults 0 2
LABEL=raid /mnt/raid btrfs x-systemd.requires=blkcached@one.service,\
x-systemd.requires=blkcached@two.service
/dev/vda /mnt/stale ext4 noauto
{LVM_LINE},noauto
EOF
systemctl --root=/ enable blkcached@card
"""


@pytest.fixture(scope="module")
def machine(build_dir):
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=1500)) as box:
        card = make_ext4(box, box.image(16 * MIB), "-U", UUID)
        halves = [box.image(128 * MIB) for _ in range(2)]
        box.run("/sbin/mkfs.btrfs", "-q", "-L", "raid", "-d", "raid1", "-m", "raid1", *halves)
        disks = [Disk(image) for image in (card, box.image(32 * MIB), *halves)]
        guest = boot_installed(box, build_dir, disks, COMMON_SETUP + FIRST_SETUP, RULES)
        yield SimpleNamespace(box=box, guest=guest, disks=disks)
        print(guest.console)  # pytest shows it if the last test failed


def test_old_uuid_line_mounts_the_cached_device_at_boot(machine):
    guest = machine.guest
    assert re.fullmatch(CACHED, guest.run("findmnt -no SOURCE /mnt/card"))
    assert re.fullmatch(CACHED, guest.run(f"readlink -e /dev/disk/by-uuid/{UUID}"))
    assert guest.run("readlink -e /dev/disk/by-id/card") == "/dev/vda"
    assert not re.search(r"ordering cycle|Dependency failed|FAILED", guest.console)


def test_line_that_names_the_store_itself_is_warned_of(machine):
    warned = re.findall(r"warning: the line for (\S+) in /etc/fstab", machine.guest.console)
    assert warned == ["/mnt/stale"]


def test_btrfs_raid_is_put_together_from_the_cached_devices(machine):
    members = machine.guest.run("mountpoint -q /mnt/raid; ls /sys/fs/btrfs/*-*/devices").split()
    assert [bool(re.fullmatch(CACHED, f"/dev/{member}")) for member in members] == [True, True]


def test_store_is_found_again_once_its_instance_is_disabled(machine):
    assert machine.guest.run(f"""
        sed -i /^UUID/d /etc/fstab
        systemctl --quiet disable --now blkcached@card
        readlink -e /dev/disk/by-uuid/{UUID}
    """) == "/dev/vda"


def assert_volume_is_cached_and_holds(guest, text):
    assert guest.run("cat /mnt/lv/file") == text
    assert re.fullmatch(CACHED, guest.run("pvs --noheadings -o pv_name"))  # and no warning
    assert re.fullmatch(r"nbd\d+", guest.run("ls /sys/block/dm-*/slaves"))


def test_lvm_sees_one_device_and_its_volume_survives_a_restart_and_a_reboot(machine, build_dir):
    guest = machine.guest
    guest.run("""
        vgcreate vg /dev/blkcache/pv
        lvcreate --name lv --size 16M vg
        mkfs.ext4 -q /dev/vg/lv
        systemctl start mnt-lv.mount
        echo restarted >/mnt/lv/file
        systemctl restart blkcached@pv
    """, seconds=300)
    assert_volume_is_cached_and_holds(guest, "restarted")
    guest.run("systemctl stop blkcached@pv; systemctl start mnt-lv.mount", seconds=300)

    guest.power_off("echo rebooted >/mnt/lv/file; systemctl poweroff", seconds=300)
    assert "I/O error" not in guest.console
    setup = COMMON_SETUP + f"echo {LVM_LINE} >/etc/fstab"
    guest = boot_installed(machine.box, build_dir, machine.disks, setup, RULES)
    assert_volume_is_cached_and_holds(guest, "rebooted")
    assert "bypasses the cache" not in guest.console  # it was hidden from the first event on
