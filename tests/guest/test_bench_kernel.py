"""The benchmark of kernel devices runs. Its figures are not judged here."""

import re

import pytest

from harness import ROOT
from harness.bench import bench

pytestmark = pytest.mark.slow
SHORT = "--rounds 1 --seconds 0.05 --size 16"
LEFT_BEHIND = """
    shopt -s nullglob
    echo /dev/ublk[bc]* /sys/block/nbd*/pi[d] /sys/block/loop*/loo[p] /sys/module/br[d]
"""


def test_without_the_drivers_it_boots_a_guest_and_gives_only_ratios(box, build_dir):
    box.allow_seconds(900)
    report = bench(box, build_dir, f"kernel --guest {SHORT} --entrants blkcached-ublk,bare-ublk "
                                   "--loads read-1,files")
    assert re.search(r"emulated.*\n.*\n  blkcached-ublk( +[\d.]+x \S+){2}\n", report)
    assert "a second" not in report
    # At depth 1, a request takes a system call and a context switch at the least.
    assert re.search(r"^  bare-ublk +[1-9]\.\d+ / [1-9]\.\d+$", report, re.M)


def test_with_the_drivers_it_gives_every_entrant_s_rates_and_leaves_nothing(guest, build_dir):
    report = guest.run(f"""
        modprobe loop
        mkfs.ext4 -q /dev/vdc
        mount -t ext4 /dev/vdc /mnt
        trap 'umount /mnt' EXIT
        /host{ROOT}/tools/bench --no-build --build-dir /host{build_dir} --dir /mnt \
          kernel {SHORT} --loads read-32,write-1M
    """, seconds=900)
    assert re.findall(r"^  (\S+)(?: +[1-9][\d,]* \(\S+\)){2}$", report, re.M) == [
        "blkcached-ublk", "blkcached-ublk-no-shadows", "bare-ublk", "blkcached-nbd",
        "nbdkit-memory", "nbdkit-file", "qemu-nbd", "loop", "brd"]
    assert guest.run(LEFT_BEHIND) == ""
