"""A real blkcached process, and the ways to talk to it."""

import contextlib
import http.client
import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import nbd
import yaml

from harness import assert_no_sanitizer_report, merged, wait_until


def unix_socket(path):
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(str(path))
    except OSError:
        connection.close()
        raise
    connection.settimeout(60)
    return connection


def accepts(path):
    try:
        unix_socket(path).close()
        return True
    except OSError:
        return False


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Daemon:
    """One that is still running at the test's end must then stop cleanly."""

    def __init__(self, box, image, settings):
        self._box = box
        self._log = None
        self.process = None
        self.image = image
        self.socket = box.path("nbd.sock")
        self.control = box.path("control.sock")
        self.config = box.path("blkcache.yaml")
        self.uri = f"nbd+unix:///?socket={self.socket}"
        self.settings = {
            "backing": {"path": str(image)},
            "cache": {"size": "8MiB"},
            "nbd": {"listen": f"unix:{self.socket}"},
            "control": {"socket": str(self.control)},
        }
        self.configure(**settings)

    def configure(self, **changes):
        """Rewrites the config file."""
        self.settings = merged(self.settings, changes)
        self.config.write_text(yaml.safe_dump(self.settings, sort_keys=False))

    def start(self, *flags, wrapper=()):
        """Returns once it serves. A `wrapper`, such as prlimit, must exec its arguments."""
        return self.launch(*wrapper, self._box.blkcached, "--config", self.config, *flags)

    def launch(self, *command, **options):
        """Like start(), with the whole command given."""
        self._log = self._box.path("blkcached.log")
        with open(self._log, "wb") as log:
            self.process = self._box.spawn(*command, stderr=log, **options)
        self._box.defer(self._finish, self.process, self._log)
        wait_until(lambda: not self.running or accepts(self.control), "the daemon to serve", 120)
        assert self.running, f"the daemon exited with {self.process.returncode}:\n{self.log}"
        return self

    def refused(self, *flags, status):
        """Expects it not to start, and returns its message."""
        result = self._box.run(self._box.blkcached, "--config", self.config, *flags, status=status)
        assert result.stdout == ""
        return result.stderr

    def stop(self, how=signal.SIGTERM, status=0):
        self.process.send_signal(how)
        self.wait(status)

    def wait(self, status=0):
        assert self.process.wait(60) == status, self.log

    def kill(self):
        self._wait_for_log()
        self.stop(signal.SIGKILL, status=-signal.SIGKILL)

    @contextlib.contextmanager
    def paused(self):
        """It sees nothing of what happens meanwhile until that is over."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    @property
    def running(self):
        return self.process.poll() is None

    @property
    def is_sanitized(self):
        return re.search(rb"__[at]san_init", self._box.blkcached.read_bytes()) is not None

    @property
    def log(self):
        self._wait_for_log()
        return self._log.read_text(errors="replace")

    def _wait_for_log(self):
        """Lines reach the file through a thread, which sleeps once it has written them all."""
        def is_writing():
            with contextlib.suppress(OSError):  # a thread, or all of them, may just have ended
                threads = Path(f"/proc/{self.process.pid}/task").glob("*/stat")
                return any(re.search(r"\(log\) [RD]", stat.read_text()) for stat in threads)
        wait_until(lambda: not is_writing(), "the log to be written")

    def connect(self, uri=None, structured=True):
        """A libnbd handle that leaves all checking to the server."""
        client = nbd.NBD()
        client.set_strict_mode(0)
        client.set_request_structured_replies(structured)
        client.connect_uri(uri or self.uri)
        return client

    def http(self, method, route):
        """Returns the status and the body."""
        with contextlib.closing(http.client.HTTPConnection("localhost")) as connection:
            connection.sock = unix_socket(self.control)
            connection.request(method, route)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def stats(self):
        status, body = self.http("GET", "/stats")
        assert status == 200, body
        return json.loads(body)

    def stat(self, name):
        """One figure, such as "cache.dirty_blocks"."""
        value = self.stats()
        for key in name.split("."):
            value = value[key]
        return value

    def cli(self, *arguments, status=0):
        box = self._box
        return box.run(box.blkcache, *arguments, "--control", self.control, status=status)

    def reload(self, **changes):
        self.configure(**changes)
        status, body = self.http("POST", "/reload")
        assert status == 200, body

    @staticmethod
    def _finish(process, log):
        status = 0
        # No return code yet: it runs, or it has died without the test noticing.
        if process.returncode is None:
            process.terminate()
            try:
                status = process.wait(60)
            except subprocess.TimeoutExpired:
                status = "no exit"
        text = log.read_text(errors="replace")
        print(text)  # pytest shows it if the test failed
        assert_no_sanitizer_report(text)
        assert status == 0, f"the daemon did not stop cleanly:\n{text}"
