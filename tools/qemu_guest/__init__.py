"""A QEMU guest with the ublk and NBD drivers, which runs the host's programs. Tests and
benchmarks share it.

Its root is the host's under a RAM overlay, so it may change anything and the host sees nothing.
/host is the host's root itself, read-only, and /share is `Guest.share`, which both can write.
/tmp starts empty, so reach the checkout through /host.
"""

import contextlib
import functools
import itertools
import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

SCRIPTS = Path(__file__).resolve().parent
AGENT = "/usr/local/sbin/test-agent"
SYSTEMD = "/lib/systemd/systemd"
BOOT_MODULES = ["virtio_pci", "virtio_blk", "9pnet_virtio", "9p", "overlay", "crc32c_generic"]
# From norandmaps on they save time: at fixed addresses, QEMU translates each library only once.
KERNEL_OPTIONS = (
    "console=ttyS0 loglevel=5 panic=-1 no_timer_check TERM=dumb "
    "norandmaps mitigations=off init_on_alloc=0 hardened_usercopy=off cryptomgr.notests "
    "lsm=capability audit=0 psi=0"
)

# Under systemd the agent is a service that stays out of the order of starting and stopping.
AGENT_SETUP = f"""
install -D {shlex.quote(f"/host{SCRIPTS}/agent")} {AGENT}
mkdir -p /run/systemd/system/sysinit.target.wants
cat >/run/systemd/system/test-agent.service <<EOF
[Unit]
DefaultDependencies=no
[Service]
ExecStart={AGENT}
EOF
ln -s ../test-agent.service /run/systemd/system/sysinit.target.wants/
"""


class GuestError(Exception):
    pass


@dataclass(frozen=True)
class Disk:
    """The first is /dev/vda in the guest, the second /dev/vdb, and so on.

    A file is never synced. An NBD server, given by its URI, gets every flush of the guest's.
    """

    image: Path | str
    sector_size: int = 512
    serial: str = ""


@functools.cache
def kernel_folder() -> Path:
    return Path(subprocess.check_output([SCRIPTS / "fetch-kernel"], text=True).strip())


def _pack_initramfs(folder: Path, modules_wanted: Sequence[str]) -> Path:
    kernel, tree = kernel_folder(), folder / "tree"
    (tree / "modules").mkdir(parents=True)
    shutil.copy(kernel / "busybox", tree)
    shutil.copy(SCRIPTS / "init", tree)
    (tree / "kernel-folder").write_text(str(kernel.resolve()))

    (release,) = os.listdir(kernel / "lib/modules")
    steps = subprocess.check_output(
        ["/sbin/modprobe", "--config=/dev/null", f"--dirname={kernel}", f"--set-version={release}",
         "--show-depends", "--all", *modules_wanted],
        text=True,
    ).splitlines()
    modules = [Path(step[7:].strip()) for step in steps if step.startswith("insmod ")]
    # Those for special instructions refuse to load on the emulated processor.
    modules = [module for module in modules if "arch" not in module.relative_to(kernel).parts]
    for number, module in enumerate(dict.fromkeys(modules)):
        shutil.copy(module, tree / f"modules/{number:02}.ko")

    subprocess.run(
        "find . | cpio --quiet -o -H newc -R 0:0 >../initramfs", shell=True, cwd=tree, check=True
    )
    return folder / "initramfs"


class Guest:
    """Boots at once, keeps its files in the empty `folder`, and must be closed.

    `setup` is a shell script that runs in the guest's root before `init`, which is AGENT or
    SYSTEMD. The folder `programs` is on PATH for it and for run(), and modprobe works. With
    `root_on_disk`, the root is the ext4 on the first disk, and only /usr comes from the host.

    With `counts_instructions`, each instruction takes a nanosecond of the guest's time, however
    busy the host is. It then has one processor, since two would share that clock in long turns.
    """

    def __init__(self, folder: Path, programs: Path, disks: Sequence[Disk] = (),
                 memory_mib: int = 512, init: str = AGENT, setup: str = "",
                 root_on_disk: bool = False, counts_instructions: bool = False) -> None:
        self.disks = disks
        self.share = folder / "share"
        self.share.mkdir()
        self._console = folder / "console.log"
        self._monitor = folder / "qmp"
        self._names = (f"command-{number}" for number in itertools.count())
        path = shlex.quote(f"/host{programs}")
        self._prelude = f"export PATH={path}:/usr/sbin:/usr/bin:/sbin:/bin HOME=/root\n"
        (self.share / "setup").write_text(self._prelude + AGENT_SETUP + setup)

        initramfs = _pack_initramfs(folder, BOOT_MODULES + ["ext4"] * root_on_disk)
        root_option = " guest_root=/dev/vda" if root_on_disk else ""
        self._port, far_end = socket.socketpair()
        self._answers = self._port.makefile()
        # Always emulated, so that the tests see the same machine everywhere. On one thread: with
        # two, QEMU 7.2 now and then runs stale code while the kernel patches itself ("Oops: int3").
        command = [
            "setpriv", "--pdeathsig=KILL",
            "qemu-system-x86_64", "-accel", "tcg,thread=single", "-cpu", "qemu64",
            *(["-smp", 1, "-icount", "shift=0"] if counts_instructions else ["-smp", 2]),
            "-m", memory_mib, "-nodefaults", "-display", "none", "-no-reboot",
            "-kernel", kernel_folder() / "vmlinuz", "-initrd", initramfs,
            "-append", f"{KERNEL_OPTIONS} guest_init={init}{root_option}",
            "-serial", f"file:{self._console}",
            "-qmp", f"unix:{self._monitor.name},server=on,wait=off",
            "-chardev", f"socket,id=agent,fd={far_end.fileno()}", "-serial", "chardev:agent",
            "-virtfs", "local,mount_tag=host,path=/,readonly=on,security_model=none,"
                       "multidevs=remap",
            "-virtfs", f"local,mount_tag=share,path={self.share},security_model=none",
        ]
        for number, disk in enumerate(disks):
            cache = "unsafe" if isinstance(disk.image, Path) else "writeback"
            command += [
                "-drive", f"id=disk{number},if=none,format=raw,file={disk.image},cache={cache},"
                          "discard=unmap",
                "-device", f"virtio-blk-pci,drive=disk{number},serial={disk.serial},"
                           f"logical_block_size={disk.sector_size},"
                           f"physical_block_size={disk.sector_size}",
            ]
        with far_end:
            self._qemu = subprocess.Popen(list(map(str, command)), cwd=folder,
                                          stdin=subprocess.DEVNULL, pass_fds=[far_end.fileno()])
        self._answer("booting", seconds=180)

    @property
    def running(self) -> bool:
        return self._qemu.poll() is None

    @property
    def console(self) -> str:
        return self._console.read_text(errors="replace") if self._console.exists() else ""

    def run(self, script: str, status: int | None = 0, seconds: float = 120) -> str:
        """Runs a bash script under -e, and returns its output. A hang ends the guest."""
        name = self._send(script)
        actual = int(self._answer(script, seconds))
        output = (self.share / f"{name}.out").read_text(errors="replace")
        if status not in (None, actual):
            raise GuestError(f"status {actual}: {script}\n{output}\nconsole:\n{self.console}")
        return output.strip()

    def power_off(self, script: str = "systemctl poweroff", seconds: float = 120) -> None:
        """Runs a script that turns the guest off, and waits for that."""
        self._send(script)
        try:
            self._qemu.wait(seconds)
        except subprocess.TimeoutExpired:
            self._give_up(f"the guest was still on after {seconds} s")

    def disk_counters(self, disk: int) -> dict[str, int]:
        """As QEMU counts. The guest's kernel would take a flush for a write as well."""
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.connect(str(self._monitor))
            monitor.sendall(b'{"execute": "qmp_capabilities"} '
                            b'{"execute": "query-blockstats", "id": "stats"}')
            with monitor.makefile() as answers:
                disks = next(answer["return"] for answer in map(json.loads, answers)
                             if answer.get("id") == "stats")
        return next(dict(each["stats"]) for each in disks if each["device"] == f"disk{disk}")

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Meanwhile its disks are as a power cut would leave them."""
        self._qemu.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self._qemu.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self._qemu.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self._qemu.kill()
        self._qemu.wait()

    def close(self) -> None:
        self.kill()
        self._answers.close()
        self._port.close()

    def _send(self, script: str) -> str:
        name = next(self._names)
        (self.share / name).write_text(self._prelude + script)
        self._port.sendall(f"{name}\n".encode())
        return name

    def _answer(self, doing: str, seconds: float) -> str:
        self._port.settimeout(seconds)
        try:
            answer = self._answers.readline()
        except OSError as error:
            self._give_up(f"no answer from the guest in {seconds} s ({error}): {doing}")
        if not answer:
            self._give_up(f"the guest stopped: {doing}")
        return answer

    def _give_up(self, why: str) -> NoReturn:
        self.close()
        raise GuestError(f"{why}\nconsole:\n{self.console}")
