"""`blkcache setup` and `remove` in the life of one machine, which has the .deb, 512 MiB of RAM and
one root partition. Boots are slow, so each test goes on from where the last one left off.

    vdb  ext4, in fstab by UUID     vdc  LVM, with a volume in fstab     vdd  blank, or swap
"""

import contextlib
import re
from types import SimpleNamespace

import pytest

from benchmark import var_log
from harness import MIB
from harness.folders import digest_command, fill, instances, source_of
from harness.sandbox import Sandbox
from qemu_guest import Disk
from qemu_guest.machine import Machine

COMMITS, PAUSE = 200, 0.01
LOG_DIGEST = digest_command("/var/log", "journal", "readings.db")
PREPARE = """
mkfs.ext4 -q /dev/vdb
vgcreate -q group /dev/vdc
lvcreate -q --name volume --size 16M group
mkfs.ext4 -q /dev/group/volume
cat >>/etc/fstab <<EOF
# a comment
UUID=$(blkid --probe -o value -s UUID /dev/vdb)\t/mnt/my\\040data  ext4  noatime  0  2
/dev/group/volume /mnt/volume ext4 defaults 0 0
EOF
mkdir -p "/mnt/my data" /mnt/volume
mount --all
echo before | tee "/mnt/my data/file" /mnt/volume/file

# Logs as it is stopped, like any service.
cat >/etc/systemd/system/talker.service <<EOF
[Service]
Type=oneshot
RemainAfterExit=yes
SyslogIdentifier=talker
ExecStart=sh -c 'echo hello'
ExecStop=sh -c 'echo goodbye'
[Install]
WantedBy=multi-user.target
EOF
systemctl enable --quiet --now talker
"""


@pytest.fixture(scope="module")
def life(build_dir, package):
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=3000)) as box:
        disks = [Disk(box.image(64 * MIB), serial=name) for name in ("data", "lvm", "spare")]
        machine = Machine(box.folder("machine"), package, disks)
        box.defer(machine.close)
        guest = machine.boot()
        guest.run(PREPARE, seconds=300)
        fill(guest, "/var/log")
        yield SimpleNamespace(box=box, machine=machine, disks=disks, boots=[], lines=[],
                              provoked="",
                              fstab=guest.run("cat /etc/fstab"), digest=guest.run(LOG_DIGEST))


@pytest.fixture
def guest(life):
    yield life.machine.guest
    print(life.machine.guest.console)  # pytest shows it if the test failed


def log_a_line(life):
    guest = life.machine.guest
    life.boots.append(guest.run("tr -d - </proc/sys/kernel/random/boot_id"))
    life.lines.append(f"line {len(life.lines)}")
    guest.run(f"echo {life.lines[-1]} | systemd-cat --identifier=test")


def assert_root_is_clean(life):
    assert "needs_recovery" not in life.box.run("/sbin/dumpe2fs", "-h", life.machine.root).stdout
    life.box.run("/sbin/e2fsck", "-fn", life.machine.root)


def reboot(life):
    log_a_line(life)
    life.machine.shut_down()
    assert not re.search(r"ordering cycle|I/O error|Failed unmounting var-log",
                         life.machine.guest.console.replace(life.provoked, ""))
    assert_root_is_clean(life)
    return life.machine.boot()


def assert_no_log_is_lost(life):
    guest = life.machine.guest
    assert "FAIL" not in guest.run("journalctl --verify")
    boots = guest.run("journalctl --list-boots")
    assert [boot for boot in life.boots if boot not in boots] == []
    assert guest.run("journalctl --output=cat --identifier=test").splitlines() == life.lines


def assert_disks_are_cached(guest, text):
    assert source_of(guest, "/mnt/my data") == guest.run("readlink -e /dev/blkcache/data")
    assert "mapper/group-volume" in guest.run("lsblk --paths /dev/blkcache/vdc")
    assert guest.run("cat '/mnt/my data/file' /mnt/volume/file") == f"{text}\n{text}"


def test_refusals_plans_and_a_no_change_nothing(life, guest):
    guest.run("mkswap -q /dev/vdd; mkdir -p /srv/small $'/srv/new\\nline'; ln -s /etc /srv/link")
    for arguments, reason in [
        ("/", "root filesystem"),
        ("/dev/vda", "root filesystem"),
        ("/dev/vdd", "holds swap"),
        ("/var", "needs /var/lib/blkcache"),
        ("/srv/link", "needs /etc"),
        ("/tmp", "is on tmpfs"),
        ("'/mnt/my data'", "run `blkcache setup /dev/vdb`"),
        ("/mnt", "is mounted inside"),
        ("$'/srv/new\\nline'", "control characters"),
        ("/srv/small --size 1M", "too small"),
        ("/srv/small --name 'a b'", "cannot name an instance"),
        ("/srv/small --journal /srv/small/j", "on what is to be cached"),
        ("/srv/small --journal /dev/vdd", "not blank"),
        ("/dev/vdb --mode deferred --journal off", "needs a journal"),
        ("/dev/vdc --mount /srv/small", "never formats"),
    ]:
        assert reason in guest.run(f"blkcache setup --yes {arguments}", status=2)
    plan = guest.run("blkcache setup /dev/vdb --dry-run --yes")
    assert re.search(r"with: /dev/blkcache/vdb /mnt/my\\040data ext4 noatime,nofail", plan)
    assert re.search(r"--mode deferred would save .* a power cut would take", plan)
    assert "nothing was changed" in guest.run("echo n | blkcache setup /srv/small", status=1)
    assert guest.run("cat /etc/fstab; ls -A /etc/blkcache") == life.fstab


def test_disks_in_fstab_are_mounted_through_the_cache_at_once(guest):
    guest.run("echo y | blkcache setup /dev/vdb --name data; blkcache setup /dev/vdc --yes",
              seconds=300)
    assert_disks_are_cached(guest, "before")
    assert "set up already" in guest.run("blkcache setup /dev/vdb --yes")
    guest.run("echo after | tee '/mnt/my data/file' /mnt/volume/file")


def test_var_log_is_in_use_and_so_moves_at_the_next_boot(life, guest):
    life.uncached = var_log.measure(guest, COMMITS, PAUSE)
    said = guest.run("journalctl --flush; blkcache setup /var/log --mode deferred --yes")
    assert "in use by systemd-journal" in said and source_of(guest, "/var/log") == ""
    assert instances(guest)["var-log"]["health"] == "setting_up"

    guest = reboot(life)
    assert source_of(guest, "/var/log") == guest.run("readlink -e /dev/blkcache/var-log")
    assert guest.run(LOG_DIGEST) == life.digest
    assert guest.run("ls /var/lib/blkcache/var-log").split() == ["image", "journal"]
    assert {row["health"] for row in instances(guest).values()} == {"ok"}


def test_disks_are_still_cached_after_that_boot_and_after_a_restart(guest):
    assert_disks_are_cached(guest, "after")
    guest.run("systemctl restart blkcached@data blkcached@vdc", seconds=300)
    assert_disks_are_cached(guest, "after")


def test_the_disk_takes_ten_times_fewer_writes_and_flushes(life, guest):
    cached = var_log.measure(guest, COMMITS, PAUSE)
    guest.run("systemctl start systemd-journal-flush")
    print(life.uncached, cached)
    assert 0 < 10 * cached.writes <= life.uncached.writes
    assert 0 < 10 * cached.flushes <= life.uncached.flushes


@pytest.mark.slow
def test_remove_replays_a_journal_that_the_config_no_longer_names(life, guest):
    logged = len(guest.console)
    guest.run("""
        blkcache setup /srv/small --size 32M --yes
        echo flushed >/srv/small/file
        sync /srv/small/file /srv/small
        kill -KILL $(systemctl show --value -p MainPID blkcached@srv-small)
        until systemctl --quiet is-failed blkcached@srv-small; do sleep 0.5; done
        sed -i 's|small/journal|small/other|' /etc/blkcache/srv-small.yaml
    """, seconds=300)
    assert "recovered" in guest.run("blkcache remove srv-small --yes", seconds=300)
    assert guest.run("cat /srv/small/file") == "flushed"
    life.provoked = guest.console[logged:]  # the I/O errors of that kill


@pytest.mark.slow
def test_remove_keeps_its_copy_if_a_failed_stop_leaves_the_image_without_a_file(guest):
    said = guest.run("""
        mkdir -p /srv/lossy /run/systemd/system/blkcached@srv-lossy.service.d
        echo newest >/srv/lossy/file
        printf '%s\\n' '[Service]' \\
          'ExecStopPost=debugfs -w -R "rm file" /var/lib/blkcache/%i/image' \\
          ExecStopPost=false >/run/systemd/system/blkcached@srv-lossy.service.d/lose.conf
        blkcache setup /srv/lossy --size 32M --yes
        blkcache remove srv-lossy --yes
    """, seconds=300)
    assert "did not stop cleanly" in said and "kept in /var/lib/blkcache/srv-lossy.copy" in said
    assert guest.run("cd /var/lib/blkcache; cat srv-lossy.copy/file; rm -r *.copy") == "newest"


@pytest.mark.slow
def test_bind_mount_follows_its_disk_and_an_old_uuid_returns_only_if_it_fits(guest):
    before = guest.run("""
        cp /etc/fstab /run/fstab
        mkfs.ext4 -qF /dev/vdd >/dev/null
        udevadm trigger --settle /dev/vdd
        mkdir /mnt/spare /mnt/bound
        echo "UUID=$(blkid -p -o value -s UUID /dev/vdd) /mnt/spare ext4 defaults" >>/etc/fstab
        echo '/mnt/spare/lost+found /mnt/bound none bind' >>/etc/fstab
        cat /etc/fstab
    """)
    set_up = "blkcache setup /dev/vdd --yes"
    assert "/mnt/bound none bind,nofail" in guest.run(set_up, seconds=300)
    guest.run("mountpoint /mnt/bound; blkcache remove vdd --yes", seconds=300)
    assert guest.run("cat /etc/fstab") == before
    guest.run(f"""
        {set_up}
        umount /mnt/bound /mnt/spare
        mkfs.ext4 -qF /dev/blkcache/vdd
        blkcache remove vdd --yes
    """, seconds=300)
    assert source_of(guest, "/mnt/spare") == "/dev/vdd"
    assert re.match(r"/dev/disk/by-id/\S+ .*nofail", guest.run("grep ' /mnt/spare ' /etc/fstab"))
    guest.run("umount /mnt/bound /mnt/spare; cp /run/fstab /etc/fstab; systemctl daemon-reload")


@pytest.mark.slow
def test_the_machine_boots_without_its_disks(life, guest):
    guest.run("""
        printf '%s\\n' '[Manager]' DefaultDeviceTimeoutSec=5 >/etc/systemd/system.conf.d/hurry.conf
        blkcache setup /var/log --size 1100M --yes
    """)
    life.machine.disks = []
    guest = reboot(life)
    assert "emergency" not in guest.console
    assert {name: row["health"] for name, row in instances(guest).items()} == {
        "data": "stopped", "vdc": "stopped", "var-log": "ok"}


@pytest.mark.slow
def test_the_image_that_was_grown_before_that_boot_has_its_room(guest):
    assert instances(guest)["var-log"]["size_bytes"] > 1024 * MIB


@pytest.mark.slow
def test_three_reboots_and_a_power_cut_lose_no_boot_and_no_committed_line(life):
    guest = reboot(life)
    assert guest.run("journalctl -o cat -t talker").split() == 3 * ["hello", "goodbye"] + ["hello"]
    log_a_line(life)
    guest.run("""
        rm /etc/systemd/system.conf.d/hurry.conf
        journalctl --sync
        sync
        blkcache flush --instance var-log
        echo at risk | systemd-cat
        journalctl --sync
    """)
    life.machine.close()
    life.machine.disks = life.disks
    guest = life.machine.boot()
    assert "recovered" in guest.run("journalctl --boot --unit blkcached@var-log")
    assert_no_log_is_lost(life)


@pytest.mark.slow
def test_removing_the_package_puts_all_back_and_waits_for_a_boot_to_do_so(life, guest):
    said = guest.run("dpkg --remove blkcache", status=1, seconds=400)
    assert "Reboot, and then try again" in said
    assert list(instances(guest)) == ["var-log"]
    assert source_of(guest, "/mnt/my data") == "/dev/vdb"
    assert "mapper/group-volume" in guest.run("lsblk --paths /dev/vdc")

    guest = reboot(life)
    assert source_of(guest, "/var/log") == ""
    assert guest.run(LOG_DIGEST) == life.digest
    assert_no_log_is_lost(life)
    assert guest.run("cat '/mnt/my data/file' /mnt/volume/file") == "after\nafter"
    assert guest.run("cat /etc/fstab") == life.fstab
    left = guest.run("find /etc/{blkcache,systemd} /var/lib/blkcache -path '*blkc*' ! -type d")
    assert left == ""
