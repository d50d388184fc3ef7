"""`blkcache setup` and `remove` are killed at each of their steps, and run again.

After a kill at a step that --setup-cuts matches, the disks are copied as they are, which is what a
power cut would have left, and each copy is booted. This machine's kernel has no ublk.
"""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from shlex import quote
from types import SimpleNamespace

import pytest

from harness import MIB
from harness.folders import digest_command, fill, instances, source_of
from harness.sandbox import Sandbox
from qemu_guest import Disk
from qemu_guest.machine import Machine

KILLED = 137
FOLDER = "/srv/100% \"odd\" #1: $HOME\\n 'é'"
MOUNT = "/mnt/data"
PREPARE = f"""
echo 'install ublk_drv /bin/false' >/etc/modprobe.d/no-ublk.conf
echo ,, | sfdisk --quiet /dev/vdb
udevadm settle
mkfs.ext4 -q -L data /dev/vdb1
echo 'LABEL=data {MOUNT} ext4 defaults' >>/etc/fstab
mkdir {MOUNT}
mount /dev/vdb1 {MOUNT}
"""


@dataclass
class Subject:
    name: str
    folder: str
    digest: str = ""
    diary: list = field(default_factory=list)  # the lines that were added between the runs

    def state_command(self):
        return f"{digest_command(self.folder, 'diary')}; cat {quote(self.folder)}/diary"

    def state(self):
        return "\n".join([self.digest, *self.diary])


@dataclass
class Cut:
    step: str
    disks: Path
    subject: Subject
    state: str


@pytest.fixture(scope="module")
def rig(build_dir, package, request):
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=3000)) as box:
        folder = box.folder("machine")
        machine = Machine(folder, package, [Disk(box.image(64 * MIB, folder=folder), serial="sd")])
        box.defer(machine.close)
        guest = machine.boot()
        guest.run(PREPARE)
        subjects = [Subject("odd", FOLDER), Subject("disk", MOUNT)]
        for subject in subjects:
            fill(guest, subject.folder)
            subject.digest = guest.run(f"touch {quote(subject.folder)}/diary; sync; "
                                       + subject.state_command())
        yield SimpleNamespace(
            box=box, machine=machine, guest=guest, folder=subjects[0], disk=subjects[1], cuts=[],
            killer=f"/host{build_dir}/test-bin/die_at_next_step.so", package=package,
            fstab=guest.run("cat /etc/fstab"),
            cut_at=request.config.getoption("--setup-cuts"))


def keep_what_a_power_cut_would_leave(rig, step, subject):
    disks = rig.box.folder("cut")
    with rig.guest.paused():
        rig.box.run("cp", "--sparse=always", rig.machine.root, rig.machine.disks[0].image, disks)
    rig.cuts.append(Cut(step, disks, subject, subject.state()))


def kill_at_each_step(rig, subject, command):
    """Whenever the data is in its place between two runs, it must be right, and is added to."""
    guest, steps, folder = rig.guest, [], quote(subject.folder)
    guest.run(": >/run/steps")
    while True:
        *said, status, step = guest.run(f"""
            STEPS=/run/steps RECORD=/etc/blkcache/{subject.name}.pending \
              LD_PRELOAD={quote(rig.killer)} blkcache {command} --yes && echo 0 || echo $?
            tail -n 1 /run/steps
        """, seconds=300).splitlines()
        if status != str(KILLED):
            break
        steps.append(step)
        if rig.cut_at and re.search(rig.cut_at, step):
            keep_what_a_power_cut_would_leave(rig, step, subject)
        line = f"after {len(subject.diary)} lines"
        found = guest.run(f"""
            [[ -e {folder}/diary ]] || {{ ls {folder}; exit; }}
            {subject.state_command()}
            echo {line} >>{folder}/diary
            sync {folder}/diary
        """)
        if found == subject.state():
            subject.diary.append(line)
        else:
            assert found == ("NOT-MOUNTED.txt" if subject is rig.folder else ""), step
    print(*steps, *said, sep="\n")  # pytest shows it if the test failed
    assert status == "0" and "next boot" not in said[-1]
    assert guest.run(subject.state_command()) == subject.state()
    return "\n".join(steps)


def assert_nothing_is_left(rig):
    assert rig.guest.run("cat /etc/fstab") == rig.fstab
    assert rig.guest.run("find /etc/blkcache /var/lib/blkcache -mindepth 1; losetup") == ""


def test_setup_of_a_folder(rig):
    steps = kill_at_each_step(rig, rig.folder, f"setup {quote(FOLDER)} --name odd --size 32M")
    for step in ("mkfs.ext4", "cp", "exchange", "write /etc/fstab", "original/sub/midway"):
        assert step in steps
    assert source_of(rig.guest, FOLDER).startswith("/dev/nbd")


def test_folder_grows_while_it_is_in_use(rig):
    rig.guest.run(f"cd {quote(FOLDER)}; blkcache setup . --size 64M --yes")
    assert instances(rig.guest)["odd"]["size_bytes"] > 48 * MIB


def test_folder_whose_cache_is_down_says_so_and_takes_no_files(rig):
    rig.guest.run(f"""
        kill -KILL $(systemctl show --value -p MainPID blkcached@odd)
        until systemctl --quiet is-failed blkcached@odd; do sleep 0.5; done
        ! mountpoint -q {quote(FOLDER)} || umount {quote(FOLDER)}
    """)
    assert instances(rig.guest)["odd"]["health"] == "failed"
    assert "blkcache remove odd" in rig.guest.run(f"cat {quote(FOLDER)}/NOT-MOUNTED.txt")
    rig.guest.run(f"touch {quote(FOLDER)}/new", status=1)
    rig.guest.run(f"systemctl start {quote(FOLDER)}")


def test_removal_of_a_folder(rig):
    steps = kill_at_each_step(rig, rig.folder, "remove odd")
    for step in ("cp", "umount", "write /etc/fstab", "exchange", "odd/image", "odd.yaml"):
        assert step in steps
    assert source_of(rig.guest, FOLDER) == ""
    assert_nothing_is_left(rig)


@pytest.mark.slow
def test_setup_of_a_disk(rig):
    steps = kill_at_each_step(rig, rig.disk, "setup /dev/vdb --name disk")
    for step in ("umount", "write /etc/fstab", "enable", "start mnt-data.mount"):
        assert step in steps
    assert re.fullmatch(r"/dev/nbd\dp1", source_of(rig.guest, MOUNT))


@pytest.mark.slow
def test_removal_of_a_disk(rig):
    steps = kill_at_each_step(rig, rig.disk, "remove disk")
    for step in ("umount", "stop", "write /etc/fstab", "disk/journal"):
        assert step in steps
    assert source_of(rig.guest, MOUNT) == "/dev/vdb1"
    assert_nothing_is_left(rig)


def test_the_package_stays_while_a_boot_needs_a_cache_that_was_set_up_by_hand(rig):
    guest = rig.guest
    guest.run("""
        printf '%s\\n' 'backing.path: /dev/vdz' 'nbd.device: auto' 'link: /dev/blkcache/own' \
          >/etc/blkcache/own.yaml
        echo '/dev/blkcache/own /mnt/own ext4 defaults' >>/etc/fstab
    """)
    assert "not made by" in guest.run("blkcache remove own --yes", status=2)
    assert "/dev/blkcache/own /mnt/own" in guest.run("dpkg --remove blkcache", status=1)
    said = guest.run("sed -i '$s/defaults/nofail/' /etc/fstab; dpkg --remove blkcache")
    assert "will look empty" in said


def test_after_a_power_cut_the_machine_boots_with_its_data_and_the_job_done(rig):
    if not rig.cut_at:
        pytest.skip("takes a boot for each step, so it needs --setup-cuts")
    rig.machine.close()
    assert rig.cuts
    for cut in rig.cuts:
        print(cut.subject.name, cut.step, flush=True)
        rig.box.allow_seconds(900)
        disks = [Disk(cut.disks / "disk.img", serial="sd")]
        with contextlib.closing(Machine(cut.disks, rig.package, disks)) as machine:
            guest = machine.boot()
            assert guest.run(cut.subject.state_command(), status=None) == cut.state, guest.console
            assert {row["health"] for row in instances(guest).values()} <= {"ok"}, guest.console
