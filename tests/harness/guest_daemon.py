"""blkcached inside a guest."""

import itertools
import json

import yaml

from harness import merged, wait_until

KERNEL_FRONT_ENDS = {"ublk": {"ublk": {"enabled": True}}, "nbd": {"nbd": {"device": "auto"}}}
OLD_UBLK = "ublk-without-user-copy"
_numbers = itertools.count(1)


class GuestDaemon:
    """`link` is its block device, and `folder` is for its sockets."""

    def __init__(self, guest, disk, **settings):
        name = f"daemon{next(_numbers)}"
        self._guest = guest
        self._files = guest.share / name
        self._files.mkdir()
        self._shared = f"/share/{name}"
        self.pid = None
        self.preload = ""
        self.folder = f"/run/{name}"
        self.config = f"{self._shared}/config.yaml"
        self.socket = f"{self.folder}/nbd.sock"
        self.control = f"{self.folder}/control.sock"
        self.link = f"/dev/blkcache/{name}"
        self.settings = {
            "backing": {"path": disk},
            "cache": {"size": "8MiB"},
            "nbd": {"listen": f"unix:{self.socket}"},
            "control": {"socket": self.control},
            "link": self.link,
        }
        self.configure(**settings)

    def configure(self, **changes):
        self.settings = merged(self.settings, changes)
        (self._files / "config.yaml").write_text(yaml.safe_dump(self.settings))

    def start(self, flags=""):
        self._launch(flags)
        assert self.running, self.log
        return self

    def refusal(self):
        """Starts a daemon that must fail to, and returns what it said."""
        said_before = len(self.log)
        self._launch("")
        assert not self.running, self.log
        self.wait(status=1)
        return self.log[said_before:]

    def _launch(self, flags):
        self._guest.run(f"""
            export BLKCACHE_STATE_DIR={self.folder}/state
            mkdir -p $BLKCACHE_STATE_DIR
            cd {self._shared}
            rm -f pid status {self.control}
            (
              set +e
              LD_PRELOAD={self.preload} blkcached --config {self.config} {flags} 2>>log &
              echo $! >pid
              wait $!
              echo $? >status
            ) &>/dev/null &
            until [[ -s pid && -S {self.control} || -s status ]]; do sleep 0.1; done
        """)
        self.pid = int(self._read("pid"))

    def stop(self, signal="TERM", status=0):
        self._guest.run(f"kill -{signal} {self.pid}")
        self.wait(status)

    def wait(self, status=0):
        wait_until(lambda: not self.running, "the daemon to exit", 60)
        assert int(self._read("status")) == status, self.log

    def kill(self):
        self.stop("KILL", status=128 + 9)

    @property
    def running(self):
        return self.pid is not None and not self._read("status")

    @property
    def log(self):
        return self._read("log")

    def device_name(self):
        """Such as ublkb0 or nbd0."""
        return self._guest.run(f"readlink -e {self.link}").removeprefix("/dev/")

    def command(self, arguments):
        return f"blkcache {arguments} --control {self.control}"

    def stats(self):
        return json.loads(self._guest.run(self.command("stats --json")))

    def reload(self, **changes):
        self.configure(**changes)
        self._guest.run(self.command("reload"))

    def _read(self, name):
        path = self._files / name
        return path.read_text(errors="replace") if path.exists() else ""
