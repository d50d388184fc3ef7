"""blkcached and its peers, each serving an image of its own on a Unix socket."""

import contextlib
import os
import re
import subprocess
import tempfile
import time
import urllib.parse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .bench import Bench, BenchError, output_of

OURS = "blkcached"
BARE = "bare-responder"
# blkcached's config for writing back only on eviction and FLUSH.
LAZY = 'writeback: {max_age: "off", dirty_limit: 100%}\n'

# Each runs in its own folder and makes the file "ready" once it serves.
_NBDKIT = "nbdkit --foreground --exit-with-parent --unix=nbd.sock --pidfile=ready"
PEERS = {
    "nbdkit-file": f"{_NBDKIT} file disk.img",
    "nbdkit-memory": f"{_NBDKIT} memory {{size}}",
    "nbdkit-cache": f"{_NBDKIT} --filter=cache file disk.img"
                    " cache=writeback cache-on-read=true cache-min-block-size=4096",
    "qemu-nbd": "qemu-nbd --persistent --shared=0 --format=raw --cache=writeback"
                " --socket={folder}/nbd.sock --pid-file={folder}/ready disk.img",
}
NAMES = [OURS, *PEERS, BARE]

UNCACHED = "qemu-nbd-direct"
BARE_UBLK = "bare-ublk"  # its "ready" is a link to its device
_NULL_DISK = "nbdkit-null"
# Give these two delay-read= or delay-write=. The second lists its requests in the file "requests".
SLOW_DISK = "nbdkit-slow"
LOGGED_DISK = "nbdkit-logged"
_COMMANDS = PEERS | {
    UNCACHED: PEERS["qemu-nbd"].replace("--cache=writeback", "--cache=none --aio=io_uring"),
    SLOW_DISK: f"{_NBDKIT} --filter=delay memory {{size}}",
    LOGGED_DISK: f"{_NBDKIT} --filter=log --filter=delay file disk.img logfile=requests",
    BARE: "{build}/test-bin/bare_responder nbd.sock {size} ready",
    BARE_UBLK: "{build}/test-bin/bare_ublk {size} ready",
    _NULL_DISK: f"{_NBDKIT} null {{size}}",
}


def _status_figure(task: Path, name: str) -> int:
    return int(re.findall(rf"^{name}:\s*(\d+)", (task / "status").read_text(), re.M)[0])


@dataclass(frozen=True)
class Server:
    bench: Bench
    pid: int
    folder: Path

    @property
    def socket(self) -> Path:
        return self.folder / "nbd.sock"

    @property
    def uri(self) -> str:
        return f"nbd+unix:///?socket={urllib.parse.quote(str(self.socket))}"

    def cpu_seconds(self) -> float:
        """User and system time of all its threads, ended ones too."""
        process_cpu_clock = ~self.pid << 3 | 2  # as clock_getcpuclockid(3) makes it
        return time.clock_gettime(process_cpu_clock)

    def wake_ups(self) -> int:
        """How often its present threads have gone to sleep."""
        return sum(_status_figure(thread, "voluntary_ctxt_switches")
                   for thread in Path(f"/proc/{self.pid}/task").iterdir())

    def resident_bytes(self) -> int:
        return _status_figure(Path(f"/proc/{self.pid}"), "VmRSS") * 1024

    def peak_resident_bytes(self) -> int:
        return _status_figure(Path(f"/proc/{self.pid}"), "VmHWM") * 1024

    # The rest are for blkcached only.
    def stats(self) -> Any:
        return self.bench.blkcache("stats", "--control", self.folder / "ready")

    def advice(self) -> Any:
        return self.bench.blkcache("advise", "--control", self.folder / "ready")

    def command(self, name: str) -> None:
        output_of(self.bench.build_dir / "bin/blkcache", name, "--control", self.folder / "ready")

    def reload(self) -> None:
        self.command("reload")


@contextlib.contextmanager
def serving(bench: Bench, name: str, size: int, flags: Sequence[str] = (),
            backing: Path | str | None = None) -> Iterator[Server]:
    """Serves a sparse image of `size` bytes: a new one, or `backing`, which is kept.

    A URI as `backing` is for blkcached.
    """
    with tempfile.TemporaryDirectory(dir=bench.work_dir) as folder_name:
        folder = Path(folder_name)
        if name == OURS:
            command = [str(bench.build_dir / "bin/blkcached"),
                       f"--backing={backing or 'disk.img'}", "--listen=unix:nbd.sock",
                       "--control=ready", *flags]
        else:
            command = [word.format(size=size, folder=folder, build=bench.build_dir)
                       for word in _COMMANDS[name].split()] + list(flags)
        if isinstance(backing, Path):
            (folder / "disk.img").symlink_to(backing)
        if any("disk.img" in word for word in command) or isinstance(backing, Path):
            with open(folder / "disk.img", "ab") as image:
                image.truncate(size)
        with open(folder / "log", "wb") as log:
            process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log,
                                       env=os.environ | {"TMPDIR": folder_name,
                                                         "BLKCACHE_STATE_DIR": folder_name})
        try:
            deadline = time.monotonic() + 60
            while not (folder / "ready").exists():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchError(f"{name} did not start:\n{(folder / 'log').read_text()}")
                time.sleep(0.005)
            yield Server(bench, process.pid, folder)
        finally:
            process.kill()  # the image is thrown away, so there is nothing to drain
            process.wait()


@contextlib.contextmanager
def over_null_disk(bench: Bench, size: int, flags: Sequence[str]) -> Iterator[Server]:
    """blkcached in front of a disk of any size that keeps nothing and takes no time."""
    with (serving(bench, _NULL_DISK, size) as disk,
          serving(bench, OURS, size, flags, disk.uri) as server):
        yield server
