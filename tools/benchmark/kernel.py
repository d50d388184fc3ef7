"""fio and ext4 on ublk and kernel NBD, beside peers; in an emulated guest if need be."""

import argparse
import contextlib
import os
import random
import shlex
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from qemu_guest import Guest, GuestError

from . import clients
from .bench import (MIB, Bench, BenchError, add_selection, count, in_turns, output_of, print_table,
                    ratios_by_round, seconds, with_range)
from .kernel_counts import context_switches, counting_system_calls
from .kernel_devices import (ENTRANTS, NBD_PEERS, OURS_NBD, OURS_UBLK, RAM_DISK, Device,
                             copies_of_a_hit, has_drivers, ram_disks_are_taken)
from .servers import BARE_UBLK


@dataclass(frozen=True)
class FioLoad:
    pattern: str
    request_size: str
    depth: int


@dataclass(frozen=True)
class FioResult:
    requests: int
    rate: float


FIO_LOADS = {
    "read-1": FioLoad("randread", "4k", 1),
    "read-32": FioLoad("randread", "4k", 32),
    "write-32": FioLoad("randwrite", "4k", 32),
    "read-1M": FioLoad("read", "1m", 4),
    "write-1M": FioLoad("write", "1m", 4),
}
FILES = "files"
Figures = dict[str, float]  # by load


def add_options(parser: argparse.ArgumentParser) -> None:
    add_selection(parser, "--entrants", ENTRANTS)
    add_selection(parser, "--loads", [*FIO_LOADS, FILES])
    parser.add_argument("--rounds", type=count, default=3, help="turns that each side takes")
    parser.add_argument("--seconds", type=seconds, default=argparse.SUPPRESS,
                        help="length of a turn (default: 2, or 0.1 of a guest's time)")
    parser.add_argument("--size", type=count, default=argparse.SUPPRESS, metavar="MIB",
                        help="of each device (default: 256, or 32 in a guest)")
    parser.add_argument("--guest", action="store_true", help="use the guest whatever the host has")
    parser.add_argument("--emulated", action="store_true", help=argparse.SUPPRESS)


class Contest:
    """Runs on the machine that has the drivers, whether that is the host or the guest."""

    def __init__(self, bench: Bench, options: argparse.Namespace) -> None:
        self._bench = bench
        self._loads: list[str] = options.loads
        self._size: int = getattr(options, "size", 32 if options.emulated else 256) * MIB
        self._seconds: float = getattr(options, "seconds", 0.1 if options.emulated else 2)
        self._tree = bench.work_dir / "tree"
        self._mount_point = bench.work_dir / "mounted"
        self._mount_point.mkdir()
        self._make_tree()
        for program in ("cp", "diff"):
            output_of(program, "--version")  # so that loading it is not timed

    def rates(self, entrant: str) -> Figures:
        """Requests a second, or for the files MiB a second."""
        with ENTRANTS[entrant](self._bench, self._size) as device:
            self._fill(device)
            # The files come last, since a filesystem may discard blocks.
            rates = {load: self._fio(device, load).rate for load in self._fio_loads()}
            if FILES in self._loads:
                rates[FILES] = self._copy_and_compare_files(device)
        return rates

    def costs(self, entrant: str) -> dict[str, str]:
        """System calls and context switches for each request."""
        with ENTRANTS[entrant](self._bench, self._size) as device:
            self._fill(device)
            with counting_system_calls(self._bench, device.server_pid) as system_calls:
                def counted(load: str, *length: str) -> tuple[int, int, int]:
                    calls, switches = system_calls(), context_switches()
                    requests = self._fio(device, load, *length).requests
                    return requests, system_calls() - calls, context_switches() - switches

                def cost(load: str) -> str:
                    requests, calls, switches = (
                        max(whole - start, 0) for whole, start in zip(counted(load), fio_s_start))
                    return f"{calls / max(requests, 1):.2f} / {switches / max(requests, 1):.2f}"

                fio_s_start = counted("read-1", "--number_ios=1")
                return {load: cost(load) for load in self._fio_loads()}

    def _fio_loads(self) -> list[str]:
        return [load for load in self._loads if load != FILES]

    def _make_tree(self) -> None:
        """Files of 1 to 256 KiB, as many of each order of size, for a quarter of the device."""
        choose = random.Random(0)
        self._tree_bytes = 0
        while self._tree_bytes < self._size // 4:
            folder = self._tree / str(choose.randrange(16))
            folder.mkdir(parents=True, exist_ok=True)
            contents = choose.randbytes(round(2 ** choose.uniform(10, 18)))
            self._tree_bytes += (folder / str(self._tree_bytes)).write_bytes(contents)

    def _fill(self, device: Device) -> None:
        output_of("dd", "if=/dev/zero", f"of={device.path}", "bs=1M", f"count={self._size // MIB}",
                  "oflag=direct", "conv=fsync,nocreat")

    def _fio(self, device: Device, name: str, *length: str) -> FioResult:
        load = FIO_LOADS[name]
        job = clients.run_fio(
            f"--filename={device.path}", "--ioengine=io_uring", "--direct=1", "--end_fsync=1",
            "--gtod_reduce=1", "--disk_util=0", f"--rw={load.pattern}", f"--bs={load.request_size}",
            f"--iodepth={load.depth}", *(length or clients.lasting(self._seconds)),
        )["write" if "write" in load.pattern else "read"]
        return FioResult(job["total_ios"], job["iops"])

    def _copy_and_compare_files(self, device: Device) -> float:
        """The unmount in between flushes the device, and drops the files' pages."""
        output_of("mkfs.ext4", "-qF", "-b", 4096, "-E", "lazy_itable_init=0,nodiscard", device.path)
        start = time.monotonic()
        for program in ("cp", "diff"):
            output_of("mount", "-t", "ext4", device.path, self._mount_point)
            try:
                output_of(program, "-r", self._tree, self._mount_point / "tree")
            finally:
                output_of("umount", self._mount_point)
        return self._tree_bytes / MIB / (time.monotonic() - start)


def _print_by_load(title: str, names: Sequence[str], loads: Sequence[str],
                   cell: Callable[[str, str], str]) -> None:
    if names and loads:
        print_table(title, [["", *loads],
                            *([name, *(cell(name, load) for load in loads)] for name in names)])


def _report_rates(results: dict[str, list[Figures]], options: argparse.Namespace) -> None:
    def rates(name: str, load: str) -> list[float]:
        return [figures[load] for figures in results[name]]

    def print_ratios(names: list[str], others: list[str], others_name: str) -> None:
        others = [name for name in others if name in results]
        label = "; emulated, and by a clock that counts instructions" if options.emulated else ""
        _print_by_load(
            f"kernel: speed against {others_name}{label}",
            [name for name in names if others and name in results], options.loads,
            lambda name, load: ratios_by_round(
                rates(name, load), map(max, zip(*(rates(other, load) for other in others)))))

    if not options.emulated:
        _print_by_load("kernel: requests a second, or for the files MiB a second", list(results),
                       options.loads, lambda name, load: with_range(rates(name, load), ",.0f"))
    print_ratios([name for name in results if name != BARE_UBLK], [BARE_UBLK], BARE_UBLK)
    print_ratios([OURS_UBLK, OURS_NBD], NBD_PEERS, "the best peer through kernel NBD")


def _require(program: str) -> None:
    if not shutil.which(program):
        raise BenchError(f"this suite needs {program}: run tools/dev/install-packages guest")


def _run_here(bench: Bench, options: argparse.Namespace) -> None:
    _require("nbd-client")
    entrants = list(options.entrants)
    if RAM_DISK in entrants and ram_disks_are_taken():
        print(f"{RAM_DISK} is left out: its driver is loaded, so its disks may be in use.")
        entrants.remove(RAM_DISK)
    if not entrants:
        return
    contest = Contest(bench, options)
    _report_rates(in_turns(options.rounds, entrants, contest.rates), options)
    costs = in_turns(1, entrants, contest.costs)
    _print_by_load("kernel: the server's system calls / context switches, for each request",
                   entrants, [load for load in options.loads if load != FILES],
                   lambda name, load: costs[name][0][load])
    _print_by_load("kernel: copies of a read's data, derived from its path and not counted",
                   entrants, ["copies"], lambda name, _: copies_of_a_hit(name))


def _run_in_guest(bench: Bench, options: argparse.Namespace) -> None:
    """The images are on a disk in the guest's RAM, since the host's would bring in real time."""
    _require("qemu-system-x86_64")
    command = [f"/host{Path(__file__).resolve().parents[1]}/bench", "--no-build",
               f"--build-dir=/host{bench.build_dir}", "--dir=/mnt", "kernel", "--emulated",
               f"--entrants={','.join(options.entrants)}", f"--loads={','.join(options.loads)}",
               *(f"--{name}={getattr(options, name)}" for name in ("rounds", "seconds", "size")
                 if name in options)]
    memory_mib = 768 + 5 * getattr(options, "size", 32)
    print("In an emulated guest, which takes a few minutes:", flush=True)
    try:
        guest = Guest(bench.work_dir, bench.build_dir / "bin", memory_mib=memory_mib,
                      counts_instructions=True)
        with contextlib.closing(guest):
            print(guest.run(f"""
                modprobe --all loop ext4
                modprobe null_blk memory_backed=1 discard=1 irqmode=0 gb={1 + memory_mib // 1024}
                mkfs.ext4 -q -E lazy_itable_init=0 /dev/nullb0
                mount -t ext4 -o discard /dev/nullb0 /mnt
                {shlex.join(command)}
            """, seconds=24 * 3600))
    except GuestError as error:
        raise BenchError(f"the guest failed: {error}") from error


def run(bench: Bench, options: argparse.Namespace) -> None:
    if not options.guest and os.geteuid() == 0 and has_drivers():
        _run_here(bench, options)
    elif options.emulated:
        raise BenchError("the guest lacks the ublk or the NBD driver")
    else:
        _run_in_guest(bench, options)
