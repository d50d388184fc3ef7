"""A small Debian with systemd and one root partition, which keeps its files from boot to boot."""

import itertools
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from qemu_guest import SCRIPTS, SYSTEMD, Disk, Guest

ROOT_BYTES = 3 << 30


def make_package(build_dir: Path, folder: Path) -> Path:
    subprocess.run(["cpack", "--config", build_dir / "CPackConfig.cmake", "-B", folder],
                   check=True, stdout=subprocess.DEVNULL)
    (package,) = folder.glob("blkcache_*.deb")
    return package


def install_command(package: Path) -> str:
    """The libraries are in the host's /usr, of which the guest's dpkg knows nothing."""
    return f"dpkg --force-depends --install {shlex.quote(f'/host{package}')}"


class Machine:
    """Is off at first, keeps its files in `folder`, and must be closed.

    Its root is made, and `package` is installed in it, unless `folder` has a root already.
    `disks` come after the root, and may be changed between boots.
    """

    guest: Guest

    def __init__(self, folder: Path, package: Path, disks: Sequence[Disk] = ()) -> None:
        self.root = folder / "root.img"
        self.disks = disks
        self._folders = (folder / f"boot-{number}" for number in itertools.count(1))
        self._setup = ""
        if not self.root.exists():
            self.root.touch()
            os.truncate(self.root, ROOT_BYTES)
            subprocess.run(["/sbin/mkfs.ext4", "-q", "-E", "lazy_itable_init=0", self.root],
                           check=True)
            first_boot = shlex.quote(f"/host{SCRIPTS}/first-boot")
            self._setup = f"{first_boot}\n{install_command(package)} 2>/dev/null\nsync\n"

    def boot(self) -> Guest:
        """Returns when the boot has reached its target."""
        folder = next(self._folders)
        folder.mkdir()
        self.guest = Guest(folder, Path("/nonexistent"), [Disk(self.root), *self.disks],
                           init=SYSTEMD, setup=self._setup, root_on_disk=True)
        self._setup = ""
        self.guest.run("systemctl start multi-user.target", seconds=400)
        return self.guest

    def shut_down(self) -> None:
        self.guest.power_off(seconds=300)
        self.close()

    def reboot(self) -> Guest:
        self.shut_down()
        return self.boot()

    def close(self) -> None:
        """Cuts the power."""
        if hasattr(self, "guest"):
            self.guest.close()
