"""The installed unit under systemd as PID 1, from boot to power off.

One boot serves every test here, with four instances side by side:

    ssd        ublk over a disk; in fstab as the manual shows, which alone starts it
    my-image   kernel NBD over a file on another filesystem; enabled, with a plain fstab line
    parted     kernel NBD over a disk with a partition table; started and mounted by hand
    journaled  ublk over a disk, with a journal on another filesystem; in fstab like ssd
"""

import contextlib
import json
import re
from types import SimpleNamespace

import pytest

from harness import MIB, assert_same, noise, wait_until
from harness.sandbox import Sandbox
from harness.systemd_guest import AWAIT_JOBS, boot_installed, make_ext4, make_partition_with_ext4
from qemu_guest import Disk

INSTANCES = ["ssd", "my-image", "parted", "journaled"]
IMAGE = "100% a disk.img"
DATA = noise(2 * MIB)
START_AND_MOUNT_PARTED = """
systemctl start blkcached@parted
mount /dev/blkcache/parted-part1 /mnt/parted
"""

SETUP = f"""
mkdir -p /mnt/{{lower,ssd,my-image,parted,journaled,journals}}
configure ssd /dev/vda "ublk.enabled: true"
configure my-image "/mnt/lower/{IMAGE}" "nbd.device: auto"
configure parted /dev/vdc "nbd.device: auto"
configure journaled /dev/vdd "ublk.enabled: true"
printf '%s\\n' "journal.path: /mnt/journals/journal" "journal.size: 8MiB" \\
  >>/etc/blkcache/journaled.yaml
cat >/etc/fstab <<EOF
/dev/blkcache/ssd /mnt/ssd ext4 nofail,x-systemd.requires=blkcached@ssd.service 0 2
/dev/vdb /mnt/lower ext4 defaults 0 0
/dev/blkcache/my-image /mnt/my-image ext4 defaults 0 0
/dev/vde /mnt/journals ext4 defaults 0 0
/dev/blkcache/journaled /mnt/journaled ext4 nofail,x-systemd.requires=blkcached@journaled.service
EOF
cat >/etc/systemd/system/user.service <<EOF
[Service]
WorkingDirectory=/mnt/ssd
ExecStart=sleep infinity
EOF
systemctl --root=/ enable blkcached@my-image
"""


@pytest.fixture(scope="module")
def machine(build_dir):
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=1500)) as box:
        ssd = make_ext4(box, box.image(16 * MIB))
        content = box.folder("lower")
        make_ext4(box, box.image(16 * MIB, folder=content).rename(content / IMAGE))
        lower = make_ext4(box, box.image(64 * MIB), "-d", content)
        parted = make_partition_with_ext4(box)
        journaled, journals = (make_ext4(box, box.image(16 * MIB)) for _ in range(2))

        disks = [Disk(image) for image in (ssd, lower, parted, journaled, journals)]
        guest = boot_installed(box, build_dir, disks, SETUP)
        (guest.share / "data").write_bytes(DATA)
        guest.run(START_AND_MOUNT_PARTED, seconds=300)
        yield SimpleNamespace(box=box, guest=guest, ssd=ssd, lower=lower, parted=parted,
                              journaled=journaled, journals=journals)


def stats(guest, name):
    return json.loads(guest.run(f"blkcache stats --json --instance {name}"))


def test_boot_mounts_the_filesystems_in_fstab_on_locked_and_protected_daemons(machine):
    guest = machine.guest
    sources = guest.run("for m in ssd my-image; do findmnt -no SOURCE /mnt/$m; done")
    assert re.fullmatch(r"/dev/ublkb\d+\n/dev/nbd\d+", sources)
    assert not re.search(r"ordering cycle|blkcached\[\d+\]:.*warning", guest.console)
    status = guest.run("cat /proc/$(systemctl show -P MainPID blkcached@ssd)/status")
    assert int(re.search(r"VmLck:\s+(\d+) kB", status)[1]) * 1024 >= 8 * MIB
    assert re.search(r"Seccomp:\s+2", status)


@pytest.mark.parametrize("name", ["ssd", "my-image"])
def test_reload_waits_for_the_result_and_reports_a_bad_file(machine, name):
    guest, config = machine.guest, f"/etc/blkcache/{name}.yaml"
    guest.run(f"echo 'cache.policy: acr' >>{config}; systemctl reload blkcached@{name}", status=1)
    guest.run(f"sed -i s/acr/lru/ {config}; systemctl reload blkcached@{name}")
    assert stats(guest, name)["policy"]["name"] == "lru"


def test_caches_are_drained_before_sleep(machine):
    guest = machine.guest
    guest.run("mount -o remount,commit=3600 /mnt/ssd; sync")  # or ext4 might flush first
    guest.run("dd if=/share/data of=/mnt/ssd/before-sleep bs=1M oflag=direct")
    assert stats(guest, "ssd")["cache"]["dirty_blocks"] > 0
    # Only another unit may pull in the target, as the one that really suspends does.
    guest.run("systemd-run -p Type=oneshot -p Requires=sleep.target -p After=sleep.target true")
    assert stats(guest, "ssd")["cache"]["dirty_blocks"] == 0


def test_restart_brings_back_the_mounts_and_the_services_that_need_them(machine):
    guest = machine.guest
    guest.run("""
        systemctl start user
        mount -o remount,noatime /mnt/parted
        echo unsynced | tee /mnt/{ssd,parted}/restarted
    """)
    user = guest.run("systemctl show -P MainPID user")
    files = guest.run("""
        systemctl restart blkcached@ssd blkcached@parted
        cat /mnt/{ssd,parted}/restarted
    """, seconds=300)
    assert files == "unsynced\nunsynced"
    assert "noatime" in guest.run("findmnt -no OPTIONS /mnt/parted")
    guest.run(AWAIT_JOBS)
    assert guest.run("systemctl show -P MainPID user") not in ("0", user)
    guest.run("systemctl stop user; mountpoint /mnt/ssd")


def test_suspend_succeeds_under_a_writer_that_syncs(machine):
    rounds = 2
    result = machine.guest.run(f"""
        # The kernel freezes every task, as for a real suspend, and then turns back.
        echo freezer >/sys/power/pm_test
        echo 0 >/sys/module/suspend/parameters/pm_test_delay
        echo 5000 >/sys/power/pm_freeze_timeout
        find /lib/systemd/system-sleep -type f ! -name blkcache -delete
        systemd-run --quiet --unit writer sh -c \\
          'while dd if=/dev/zero of=/mnt/ssd/synced bs=4k count=500 oflag=dsync status=none; do
             echo >>/run/passes; done'
        for _ in $(seq {rounds}); do systemctl start systemd-suspend.service; done
        cat /sys/power/suspend_stats/{{success,fail}}
        rm -f /run/passes
        until [[ -e /run/passes ]]; do sleep 0.2; done
        systemctl stop writer
        grep -rlx 1 /sys/fs/cgroup --include=cgroup.freeze || true  # none is left frozen
    """, seconds=300)
    assert result.split() == [str(rounds), "0"]


def test_after_a_crash_the_link_is_gone_and_the_filesystem_mounts_again(machine):
    machine.guest.run("""
        echo kept >/mnt/ssd/synced
        sync /mnt/ssd/synced
        kill -KILL $(systemctl show -P MainPID blkcached@ssd)
        until systemctl --quiet is-failed blkcached@ssd; do sleep 0.5; done
        [[ ! -L /dev/blkcache/ssd ]]
        systemctl stop mnt-ssd.mount
        systemctl start mnt-ssd.mount
        grep kept /mnt/ssd/synced
    """)


def test_after_a_crash_the_unit_recovers_what_only_its_journal_holds(machine):
    guest, line = machine.guest, "a line that only the journal holds"
    guest.run(f"""
        echo {line} >/mnt/journaled/synced
        sync /mnt/journaled/synced
        kill -KILL $(systemctl show -P MainPID blkcached@journaled)
        until systemctl --quiet is-failed blkcached@journaled; do sleep 0.5; done
        systemctl stop mnt-journaled.mount
    """)
    assert line.encode() not in machine.journaled.read_bytes()
    assert guest.run("systemctl start mnt-journaled.mount; cat /mnt/journaled/synced") == line
    assert line.encode() in machine.journaled.read_bytes()


def test_copy_of_a_config_fails_and_leaves_the_running_instance_its_link(machine):
    guest = machine.guest
    device = guest.run("readlink -e /dev/blkcache/ssd")
    guest.run("""
        truncate -s 1M /run/copy.img
        sed 's|/dev/vda|/run/copy.img|' /etc/blkcache/ssd.yaml >/etc/blkcache/copy.yaml
        systemctl start blkcached@copy
    """, status=1)
    assert "/dev/blkcache/ssd is in use" in guest.console
    # Even an instance that once had the link must not remove it now.
    guest.run("""
        mkdir /run/blkcache/copy
        ln -s /dev/blkcache/ssd /run/blkcache/copy/link
        /usr/libexec/blkcache/helper forget copy
        rm -r /run/blkcache/copy /etc/blkcache/copy.yaml
    """)
    assert guest.run("readlink -e /dev/blkcache/ssd") == device


def stop_parted_under_a_late_writer(guest, name, before_stop=""):
    """The file is written once the stop has either begun to wait or gone ahead."""
    waits = guest.console.count("to fall idle")
    guest.run(f"""
        rm -f /run/write /run/written
        cd /mnt/parted
        (
          until [[ -e /run/write ]]; do sleep 0.5; done
          cp /share/data {name} || true
          touch /run/written
        ) &>/dev/null &
        cd /
        {before_stop}
        systemctl stop --no-block blkcached@parted
    """)
    wait_until(
        lambda: guest.console.count("to fall idle") > waits
        or guest.run("systemctl is-active blkcached@parted", status=None) == "inactive",
        "the stop to wait or end", 90,
    )
    guest.run("""
        touch /run/write
        until [[ -e /run/written ]]; do sleep 0.5; done
        systemctl stop blkcached@parted
    """, seconds=180)
    assert "stopping under" not in guest.console


def test_stop_waits_for_a_filesystem_that_has_left_the_mount_table_but_still_writes(machine):
    guest = machine.guest
    stop_parted_under_a_late_writer(guest, "detached", before_stop="umount --lazy /mnt/parted")
    guest.run(START_AND_MOUNT_PARTED + "cmp /share/data /mnt/parted/detached")


def test_stop_unmounts_through_a_loop_device_and_a_mapping_and_leaves_those_idle(machine):
    guest = machine.guest
    loop = guest.run("""
        umount /mnt/parted
        modprobe --all dm_mod loop
        dmsetup create --noudevsync upper --table "0 32768 linear /dev/blkcache/parted 2048"
        losetup --find --show /dev/dm-0
    """)
    guest.run(f"mount {loop} /mnt/parted")
    stop_parted_under_a_late_writer(guest, "stacked")
    guest.run(f"losetup --detach {loop}; dmsetup remove --noudevsync --retry upper")
    guest.run(START_AND_MOUNT_PARTED + "cmp /share/data /mnt/parted/stacked")


def test_power_off_unmounts_first_and_leaves_everything_on_the_backing_stores(machine):
    box, guest = machine.box, machine.guest
    before = len(guest.console)
    guest.power_off("""
        cp /share/data /mnt/ssd/
        cp /share/data /mnt/my-image/
        cp /share/data /mnt/journaled/
        # A service that nothing orders against the cache, and that writes late.
        systemd-run -p Type=oneshot -p RemainAfterExit=yes -p WorkingDirectory=/mnt/parted \
          -p ExecStop="sh -c 'sleep 2; cp /share/data .'" sh -c 'sleep infinity &'
        systemctl poweroff
    """)
    log = re.sub(r"\x1b\[[0-9;]*[a-zA-Z]", "", guest.console[before:])
    print(log)  # pytest shows it if the test failed
    for name, mount in [("ssd", "mnt-ssd"), ("my-image", r"mnt-my\x2dimage")]:
        assert log.index(f"Unmounted {mount}.mount") < log.index(f"Stopping blkcached@{name}.")
    assert log.index("Stopped blkcached@my-image") < log.index("Unmounting mnt-lower.mount")
    assert log.index("Stopped blkcached@journaled") < log.index("Unmounting mnt-journals.mount")
    for name in INSTANCES:
        assert f"blkcached@{name}.service: Deactivated successfully" in log
    assert not re.search(r"Killing process|timed out|I/O error", log)

    def dump(image, name):
        copy = box.path("dumped")
        box.run("/sbin/debugfs", "-R", f'dump "/{name}" {copy}', image)
        return copy

    partition = box.image(data=machine.parted.read_bytes()[MIB:])
    for image in (machine.ssd, dump(machine.lower, IMAGE), partition, machine.journaled):
        assert "needs_recovery" not in box.run("/sbin/dumpe2fs", "-h", image).stdout
        box.run("/sbin/e2fsck", "-fn", image)
        assert_same(dump(image, "data").read_bytes(), DATA)

    # A journal that still held data would be refused with any other store.
    journal = dump(machine.journals, "journal")
    assert journal.stat().st_size == 8 * MIB
    assert "recover" not in box.start(journal={"path": str(journal)}).log
