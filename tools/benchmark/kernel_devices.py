"""Block devices that the kernel shows: blkcached's, its peers', and the limits."""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .bench import Bench, output_of
from .mounts import as_device
from .servers import BARE_UBLK, OURS, Server, serving

OURS_UBLK = f"{OURS}-ublk"
OURS_NBD = f"{OURS}-nbd"
NBD_PEERS = ["nbdkit-memory", "nbdkit-file", "qemu-nbd"]
RAM_DISK = "brd"


@dataclass(frozen=True)
class Device:
    path: Path
    server_pid: int | None = None  # none if the kernel serves it


def has_drivers() -> bool:
    """Loads them if need be."""
    with contextlib.suppress(FileNotFoundError):
        subprocess.run(["modprobe", "--quiet", "--all", "ublk_drv", "nbd"])
    return Path("/dev/ublk-control").exists() and Path("/sys/module/nbd").exists()


def ram_disks_are_taken() -> bool:
    """If the driver is there already, its disks may hold somebody's data."""
    return Path("/sys/module/brd").exists()


def copies_of_a_hit(entrant: str) -> str:
    """These follow from the path that a read takes. Nothing in the kernel counts them."""
    if entrant.startswith(OURS_UBLK):
        return "1, or 2 before Linux 6.5"
    if entrant in (OURS_NBD, *NBD_PEERS):
        return "3"  # to the server's buffer, into the socket, and out of it
    return "what the disk makes" if entrant == "loop" else "1"


@contextlib.contextmanager
def _stopped_gently(server: Server, link: Path) -> Iterator[Device]:
    """A server that is killed leaves its device behind."""
    try:
        yield Device(link.resolve(), server.pid)
    finally:
        os.kill(server.pid, signal.SIGTERM)
        os.waitid(os.P_PID, server.pid, os.WEXITED | os.WNOWAIT)


@contextlib.contextmanager
def _ours(settings: str, bench: Bench, size: int) -> Iterator[Device]:
    link = bench.work_dir / "device"
    # Blocks do not fall quite evenly on the shards, and every one must fit.
    config = bench.config(f"{settings}\nlink: {link}\ncache.size: {size + size // 8}\n")
    with serving(bench, OURS, size, [config]) as server, _stopped_gently(server, link) as device:
        yield device


@contextlib.contextmanager
def _bare_ublk(bench: Bench, size: int) -> Iterator[Device]:
    with (serving(bench, BARE_UBLK, size) as server,
          _stopped_gently(server, server.folder / "ready") as device):
        yield device


@contextlib.contextmanager
def _nbd_peer(name: str, bench: Bench, size: int) -> Iterator[Device]:
    sockets = max(len(os.sched_getaffinity(0)), 2)  # as many as blkcached gives the kernel
    with serving(bench, name, size) as server:
        said = output_of("nbd-client", "-unix", server.socket, "-connections", sockets)
        (path,) = re.findall(r"/dev/nbd\d+", said)
        try:
            yield Device(Path(path), server.pid)
        finally:
            output_of("nbd-client", "-d", path)


@contextlib.contextmanager
def _loop(bench: Bench, size: int) -> Iterator[Device]:
    with tempfile.NamedTemporaryFile(dir=bench.work_dir) as image:
        image.truncate(size)
        with as_device(Path(image.name)) as path:
            yield Device(Path(path))


@contextlib.contextmanager
def _ram_disk(_: Bench, size: int) -> Iterator[Device]:
    output_of("modprobe", "--first-time", "brd", "rd_nr=1", f"rd_size={size >> 10}")
    try:
        yield Device(Path("/dev/ram0"))
    finally:
        output_of("modprobe", "--remove", "--wait=5000", "brd")


# Each makes a blank device of the given size.
ENTRANTS: dict[str, Callable[[Bench, int], contextlib.AbstractContextManager[Device]]] = {
    OURS_UBLK: partial(_ours, "ublk.enabled: true"),
    # The shadows rest most of the time under load, but a guest's turn ends before their first rest.
    f"{OURS_UBLK}-no-shadows": partial(_ours, "ublk.enabled: true\ncache.shadows: false"),
    BARE_UBLK: _bare_ublk,
    OURS_NBD: partial(_ours, "nbd.device: auto"),
    **{name: partial(_nbd_peer, name) for name in NBD_PEERS},
    "loop": _loop,
    RAM_DISK: _ram_disk,
}
