"""SQLite on ext4 in front of a slow device, with and without the cache. Needs root."""

import argparse
import contextlib
import ctypes
import os
import random
import re
import sqlite3
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from .bench import MIB, Bench, BenchError, count, in_turns, output_of, print_table
from .servers import LOGGED_DISK, OURS, serving

SIZE = 512 * MIB


@dataclass(frozen=True)
class Case:
    synchronous: str
    transactions: int
    # The kernel is made to write its page cache out and drop it this often, as it does by itself on
    # a small machine, or in a guest, whose working set does not fit.
    pressure_every: int = 0


CASES = {
    "no fsync, short of memory": Case("OFF", 600, pressure_every=20),
    "no fsync, memory to spare": Case("OFF", 600),
    "fsync at each commit": Case("FULL", 100),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rounds", type=count, default=3, help="times that each case is run")
    parser.add_argument("--delay", type=count, default=2, metavar="MS", help="of the slow device")


@contextlib.contextmanager
def _mounted(uri: str, folder: Path) -> Iterator[Path]:
    """Through nbdfuse and a loop device, which every kernel has."""
    fuse, mount, ready = folder / "fuse", folder / "mnt", folder / "fuse.pid"
    fuse.mkdir()
    mount.mkdir()
    with contextlib.ExitStack() as undo:
        process = undo.enter_context(
            subprocess.Popen(["nbdfuse", "--pidfile", ready, fuse / "disk", uri]))
        undo.callback(lambda: subprocess.run(["umount", "--lazy", fuse]))
        while not ready.exists():
            if process.poll() is not None:
                raise BenchError("nbdfuse did not start")
            time.sleep(0.01)
        loop = output_of("losetup", "--find", "--show", "--direct-io=on", fuse / "disk").strip()
        undo.callback(output_of, "losetup", "--detach", loop)
        output_of("mount", loop, mount)
        undo.callback(output_of, "umount", mount)
        yield mount


def _make_filesystem(image: Path) -> None:
    files = image.with_name("files")
    files.mkdir(exist_ok=True)
    with contextlib.closing(sqlite3.connect(files / "mail.db")) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS mail (id INTEGER PRIMARY KEY, body BLOB)")
        database.executemany("INSERT OR IGNORE INTO mail VALUES (?, zeroblob(900))",
                             ((row,) for row in range(10_000)))
    image.unlink(missing_ok=True)
    output_of("mkfs.ext4", "-q", "-b", 4096, "-E", "lazy_itable_init=0", "-d", files, image,
              f"{SIZE // MIB}M")


def _update(path: Path, case: Case) -> None:
    choose = random.Random(0)
    with contextlib.closing(sqlite3.connect(path)) as database, open(path, "rb") as file:
        database.execute(f"PRAGMA synchronous={case.synchronous}")
        database.execute("PRAGMA cache_size=10")
        for number in range(1, case.transactions + 1):
            with database:
                database.executemany("UPDATE mail SET body = ? WHERE id = ?", [
                    (choose.randbytes(900), int(choose.random() ** 3 * 10_000)) for _ in range(10)])
            if case.pressure_every and number % case.pressure_every == 0:
                for _ in range(2):  # the first starts the writes, and only clean pages go
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                    _wait_for_page_writes(file.fileno())


def _wait_for_page_writes(fd: int) -> None:
    """Unlike fsync, this sends the device no FLUSH."""
    wait_write_and_wait = 7
    zero = ctypes.c_int64(0)
    if ctypes.CDLL(None).sync_file_range(fd, zero, zero, wait_write_and_wait) != 0:
        raise BenchError("sync_file_range failed")


def _measure(bench: Bench, case: Case, delay_ms: int, cached: bool) -> tuple[float, int, int]:
    """Seconds from mount to unmount, which flushes; then the device's writes, and their bytes."""
    image = bench.work_dir / "ext4.img"
    _make_filesystem(image)
    delays = [f"delay-{kind}={delay_ms}ms" for kind in ("read", "write")]
    with contextlib.ExitStack() as running:
        top = disk = running.enter_context(serving(bench, LOGGED_DISK, SIZE, delays, image))
        if cached:
            top = running.enter_context(serving(bench, OURS, SIZE, [], disk.uri))
        with _mounted(top.uri, top.folder) as mount:
            start = time.monotonic()
            _update(mount / "mail.db", case)
        seconds = time.monotonic() - start
        log = (disk.folder / "requests").read_text()
    writes = [int(length, 16) for length in re.findall(r" Write id=\d+ \S+ count=(\w+)", log)]
    return seconds, len(writes), sum(writes)


def run(bench: Bench, options: argparse.Namespace) -> None:
    if os.geteuid() != 0:
        raise BenchError("this suite mounts a filesystem, which needs root")
    rows = [["", "cache", "seconds", "device writes", "MiB written"]]
    for name, case in CASES.items():
        results = in_turns(options.rounds, ["no", "yes"], lambda cache: _measure(
            bench, case, options.delay, cache == "yes"))
        for cache, runs in results.items():
            seconds, writes, written = (float(median(column)) for column in zip(*runs))
            rows.append([f"{case.transactions} commits, {name}", cache, f"{seconds:.2f}",
                         f"{writes:,.0f}", f"{written / MIB:.1f}"])
    print_table(f"application: SQLite updates on ext4, on a device that takes {options.delay} ms",
                rows)
