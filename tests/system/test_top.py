"""`blkcache top` on a pseudo-terminal, read through a terminal emulator."""

import fcntl
import os
import re
import select
import signal
import struct
import termios

import pyte
import pytest

from harness import MIB, wait_until


class Top:
    def __init__(self, box, daemon, columns, rows, locale="C.UTF-8"):
        self._master, self.terminal = os.openpty()
        box.defer(os.close, self._master)
        box.defer(os.close, self.terminal)
        self._screen = pyte.Screen(columns, rows)
        self._stream = pyte.ByteStream(self._screen)
        self._set_size(columns, rows)
        # Python's readline may have exported its own terminal's size, which curses would believe.
        inherited = {name: os.environ[name] for name in os.environ.keys() - {"LINES", "COLUMNS"}}
        self.process = box.spawn(
            box.blkcache, "top", "--interval", "100ms", "--control", daemon.control,
            stdin=self.terminal, stdout=self.terminal,
            env=inherited | {"TERM": "linux", "LC_ALL": locale})

    def _set_size(self, columns, rows):
        fcntl.ioctl(self._master, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))

    def resize(self, columns, rows):
        self._screen.resize(rows, columns)
        self._set_size(columns, rows)
        self.process.send_signal(signal.SIGWINCH)

    def type(self, keys):
        os.write(self._master, keys)

    def text(self):
        while select.select([self._master], [], [], 0)[0]:
            self._stream.feed(os.read(self._master, 65536))
        return "\n".join(line.rstrip() for line in self._screen.display)

    def shows(self, pattern, meanwhile=lambda: None):
        wait_until(lambda: meanwhile() or re.search(pattern, self.text(), re.M), pattern)


@pytest.fixture
def read(daemon):
    """Reads what is cached already. The advice is ready."""
    client = daemon.connect()
    for _ in range(4):
        client.pread(4 * MIB, 0)
    return lambda: client.pread(MIB, 0) and None


def test_wide_terminal_has_graphs_and_the_advice_side_by_side(box, daemon, read):
    top = Top(box, daemon, 120, 30)
    top.shows(r"^Hit ratio +100\.0% +[▁-█ ]*█ max 100\.0%", read)
    for label in "Reads", "Writes", "Dirty", "Device writes", "Read latency":
        top.shows(f"^{label} ")
    top.shows(r"^At 8 MiB .* With auto(.*\n)+.*cache\.size to 4 MiB")


def test_narrow_terminal_keeps_the_figures_and_the_recommendation(box, daemon, read):
    top = Top(box, daemon, 40, 16, locale="C")
    top.shows(r"^Hit ratio +100\.0% +[# ]*#$", read)
    top.shows(r"^Requests .*\n+If RAM is short")


def test_it_follows_resizes_down_to_one_cell_and_up_again(box, daemon, read):
    top = Top(box, daemon, 80, 24)
    top.shows("^blkcache: auto")
    top.resize(1, 1)
    top.shows(r"\Ab\Z")
    top.resize(100, 40)
    top.shows(r"^Dirty .{70,} max 0\.0%")


def test_it_outlasts_a_restart_of_the_daemon(box, daemon):
    top = Top(box, daemon, 100, 24)
    top.shows("of 8 MiB")
    daemon.stop()
    top.shows("no daemon is listening")
    daemon.start("--cache-size=4M")
    top.shows(r"of 4 MiB.*\n\nHit ratio")


@pytest.mark.parametrize("end", [lambda top: top.type(b"q"),
                                 lambda top: top.process.send_signal(signal.SIGINT)])
def test_it_gives_the_terminal_back(box, daemon, end):
    top = Top(box, daemon, 80, 24)
    top.shows("Hit ratio")
    assert not termios.tcgetattr(top.terminal)[3] & termios.ECHO
    end(top)
    wait_until(lambda: top.text() and top.process.poll() is not None, "it to end")
    assert top.process.returncode == 0 and termios.tcgetattr(top.terminal)[3] & termios.ECHO


def test_without_a_terminal_it_prints_plain_frames(box):
    daemon = box.start(flash_tier={"path": "tier", "size": "1M"})
    text = daemon.cli("top", "--interval", "100ms", "--count", 2).stdout
    assert text.count("Tier writes") == 2 and "\x1b" not in text
    assert "100ms to 1h" in daemon.cli("top", "--interval", "1ms", status=2).stderr
