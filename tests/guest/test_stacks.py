"""Filesystems and volumes that are found by their contents, which a store shares with its cache.

    card       ublk over a disk with a partition, which is in fstab by UUID, as before the cache
    pv         kernel NBD over a disk, on which the tests make an LVM volume
    one, two   ublk and kernel NBD over the halves of a btrfs RAID1

The tests share one boot, and run in order. test_setup.py reboots with a volume on top.
"""

import contextlib
import re

import pytest

from harness import MIB
from harness.sandbox import Sandbox
from harness.systemd_guest import boot_installed, make_partition_with_ext4
from qemu_guest import Disk

UUID = "0b1cca5e-0000-4000-8000-000000000001"
RULES = ["persistent-storage", "persistent-storage-dm", "dm", "dm-notify", "lvm", "btrfs"]
CACHED = r"/dev/(ublkb|nbd)\d+(p1)?"

SETUP = f"""
modprobe --all btrfs dm_mod
mkdir -p /mnt/{{card,lv,raid}}
echo 'KERNEL=="vda", SYMLINK+="disk/by-id/card"' >/lib/udev/rules.d/60-test.rules
configure card /dev/disk/by-id/card "ublk.enabled: true"
configure pv /dev/vdb "nbd.device: auto"
configure one /dev/vdc "ublk.enabled: true"
configure two /dev/vdd "nbd.device: auto"
cat >/etc/fstab <<EOF
UUID={UUID} /mnt/card ext4 defaults 0 2
LABEL=raid /mnt/raid btrfs x-systemd.requires=blkcached@one.service,\
x-systemd.requires=blkcached@two.service
/dev/vda1 /mnt/stale ext4 noauto
/dev/vg/lv /mnt/lv ext4 noauto,x-systemd.requires=blkcached@pv.service
EOF
systemctl --root=/ enable blkcached@card blkcached@pv
"""


@pytest.fixture(scope="module")
def guest(build_dir):
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=1500)) as box:
        card = make_partition_with_ext4(box, "-U", UUID)
        halves = [box.image(128 * MIB) for _ in range(2)]
        box.run("/sbin/mkfs.btrfs", "-q", "-L", "raid", "-d", "raid1", "-m", "raid1", *halves)
        disks = [Disk(image) for image in (card, box.image(32 * MIB), *halves)]
        booted = boot_installed(box, build_dir, disks, SETUP, RULES)
        yield booted
        print(booted.console)  # pytest shows it if the last test failed


def test_old_uuid_line_mounts_the_cached_device_at_boot(guest):
    assert re.fullmatch(CACHED, guest.run("findmnt -no SOURCE /mnt/card"))
    assert re.fullmatch(CACHED, guest.run(f"readlink -e /dev/disk/by-uuid/{UUID}"))
    assert guest.run("readlink -e /dev/disk/by-id/card") == "/dev/vda"
    assert not re.search(r"ordering cycle|Dependency failed|FAILED", guest.console)


def test_line_that_names_the_store_itself_is_warned_of(guest):
    warned = re.findall(r"warning: the line for (\S+) in /etc/fstab", guest.console)
    assert warned == ["/mnt/stale"]


def test_btrfs_raid_is_put_together_from_the_cached_devices(guest):
    members = guest.run("mountpoint -q /mnt/raid; ls /sys/fs/btrfs/*-*/devices").split()
    assert [bool(re.fullmatch(CACHED, f"/dev/{member}")) for member in members] == [True, True]


@pytest.mark.slow
def test_store_is_found_again_once_its_instance_is_disabled(guest):
    assert guest.run(f"""
        sed -i /^UUID/d /etc/fstab
        systemctl --quiet disable --now blkcached@card
        readlink -e /dev/disk/by-uuid/{UUID}
    """) == "/dev/vda1"


def assert_volume_is_mounted_through_the_cache(guest):
    assert guest.run("cat /mnt/lv/file") == "kept"
    assert re.fullmatch(CACHED, guest.run("pvs --noheadings -o pv_name"))  # and no warning
    assert re.fullmatch(r"nbd\d+", guest.run("ls /sys/block/dm-*/slaves"))


def test_lvm_sees_one_device_and_its_volume_survives_a_restart(guest):
    guest.run("""
        vgcreate vg /dev/blkcache/pv
        lvcreate --name lv --size 16M vg
        mkfs.ext4 -q /dev/vg/lv
        systemctl start mnt-lv.mount
        echo kept >/mnt/lv/file
        systemctl restart blkcached@pv
    """, seconds=300)
    assert_volume_is_mounted_through_the_cache(guest)


@pytest.mark.slow
def test_stop_closes_encrypted_and_logical_volumes(guest):
    guest.run("""
        umount /mnt/lv
        cryptsetup open --type plain --cipher aes-xts-plain64 --key-file /dev/zero /dev/vg/lv secret
        systemctl stop blkcached@pv
    """, seconds=300)
    assert guest.run("ls /dev/mapper") == "control"


@pytest.mark.slow
def test_start_takes_over_a_volume_that_an_initramfs_has_activated_on_the_store(guest):
    guest.run("""
        vgchange --config 'devices { filter = [ "a|.*|" ] }' --activate y vg
        systemctl start mnt-lv.mount
    """, seconds=300)
    assert_volume_is_mounted_through_the_cache(guest)


@pytest.mark.slow
def test_nothing_stays_hidden_when_the_package_goes(guest):
    assert "blkcache" in guest.run("cat /etc/lvm/lvmlocal.conf")
    guest.run("""
        /usr/libexec/blkcache/stores reveal-all
        cmp /etc/lvm/lvmlocal.conf /host/etc/lvm/lvmlocal.conf
        [[ ! -e /dev/blkcache-store ]]
    """)
