"""What `blkcache setup /var/log` spares the disk of an emulated guest, under a logger and SQLite.
Needs the packages of `tools/dev/install-packages guest package`."""

import argparse
import contextlib
from dataclasses import dataclass

from qemu_guest import Guest, GuestError
from qemu_guest.machine import Machine, make_package

from .bench import MIB, Bench, BenchError, count, output_of, print_table, seconds

LINES_PER_COMMIT = 5
LOAD = """
cd /var/log
rm -f readings.db
exec 3> >(systemd-cat --identifier=load)
{{
  echo 'CREATE TABLE readings (at INTEGER, sensor TEXT, value REAL);'
  for ((commit = 0; commit < {commits}; ++commit)); do
    echo "INSERT INTO readings VALUES ($EPOCHSECONDS, 'sensor $((commit % 7))', $RANDOM / 7.0);"
    for ((line = 0; line < {lines}; ++line)); do echo "request $RANDOM took $RANDOM us" >&3; done
    read -rt {pause} -u 4 || true
  done 4<> <(:)
}} | sqlite3 -bail readings.db
[[ $(sqlite3 readings.db 'SELECT count(*) FROM readings') == {commits} ]]
"""


@dataclass(frozen=True)
class DiskTraffic:
    writes: int
    flushes: int
    write_bytes: int


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--commits", type=count, default=200, help="of SQLite")
    parser.add_argument("--pause", type=seconds, default=0.5, help="seconds between commits")


def measure(guest: Guest, commits: int, pause: float) -> DiskTraffic:
    """Counts at the root disk until all is in its place there. That stops the cache, if any."""
    guest.run("journalctl --sync; sync")
    before = guest.disk_counters(0)
    guest.run(f"""
        ({LOAD.format(commits=commits, lines=LINES_PER_COMMIT, pause=pause)})
        journalctl --relinquish-var
        systemctl stop 'blkcached@var-log*'
        sync
    """, seconds=300 + commits * (pause + 1))
    after = guest.disk_counters(0)
    return DiskTraffic(*(after[name] - before[name]
                         for name in ("wr_operations", "flush_operations", "wr_bytes")))


def run(bench: Bench, options: argparse.Namespace) -> None:
    output_of("cmake", "--build", bench.build_dir, "--target", "is-claimed", "man_pages")
    package = make_package(bench.build_dir, bench.work_dir)
    results = {}
    try:
        with contextlib.closing(Machine(bench.work_dir, package)) as machine:
            guest = machine.boot()
            results["without blkcache"] = measure(guest, options.commits, options.pause)
            guest.run("blkcache setup /var/log --yes")  # at once, as journald has let go
            for mode in ("writeback", "deferred"):
                guest.run(f"sed -i 's/mode: .*/mode: {mode}/' /etc/blkcache/var-log.yaml")
                guest = machine.reboot()
                guest.run(f"blkcache list | grep -x ' *Mode *{mode}'; mountpoint /var/log")
                results[mode] = measure(guest, options.commits, options.pause)
    except GuestError as error:
        raise BenchError(f"the guest failed: {error}") from error
    print_table(
        f"var-log: {options.commits} commits and {options.commits * LINES_PER_COMMIT} log lines, "
        f"at the disk of an emulated guest",
        [["", "writes", "flushes", "MiB"],
         *([name, f"{got.writes:,}", f"{got.flushes:,}", f"{got.write_bytes / MIB:.1f}"]
           for name, got in results.items())])
