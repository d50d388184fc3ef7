"""The benchmark that needs a guest runs. Its figures are not judged here."""

import re

import pytest

from harness.bench import bench


@pytest.mark.slow
def test_journal_peers_suite_gets_every_row_to_the_slow_disk_through_each_cache(box, build_dir):
    box.allow_seconds(600)
    caches = ["blkcached", "dm-writecache", "bcache"]
    report = bench(box, build_dir, f"journal-peers --commits 5 --entrants {','.join(caches)}")
    assert re.findall(r"^  (\S+) +[\d.]+ \S+ +[1-9]\d* ", report, re.M) == caches
    assert "emulated" in report
