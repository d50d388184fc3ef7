"""Folders in a guest, for the tests of `blkcache setup`."""

import json
from shlex import quote

# With all that a copy can get wrong. The ACLs let user 1234 read.
FILL = r"""
import os, socket, struct
acl = struct.pack("<I" + "HHi" * 5, 2, 1, 7, -1, 2, 4, 1234, 4, 5, -1, 16, 5, -1, 32, 0, -1)
os.makedirs("sub/midway")
open("sub/data", "wb").write(os.urandom(300_000))
open(b"odd \n\xff name", "w").write("text")
with open("sparse", "wb") as file:
    file.seek(1 << 32)
    file.write(b"end")
os.link("sub/data", "hard link")
os.symlink("/nowhere", "link")
os.mkfifo("pipe")
os.chown("sub/data", 12, 34)
os.chmod("sub/data", 0o4750)
os.setxattr("sub/data", "user.note", b"kept")
os.setxattr("sparse", "system.posix_acl_access", acl)
os.setxattr("sub", "system.posix_acl_default", acl)
os.chown(".", 0, 4)
os.chmod(".", 0o2755)
"""


def fill(guest, folder):
    guest.run(f"mkdir -p {quote(folder)}; cd {quote(folder)}; python3 -IS -c {quote(FILL)}; sync")


def digest_command(folder, *left_out):
    """Sums up contents, owners, modes, times, links and attributes, by another tool than setup's.
    The times of the folder itself are left out."""
    excluded = " ".join(f"--exclude={name}" for name in left_out)
    return f"""(
        cd {quote(folder)}
        stat --format='%a %u %g' .
        shopt -s dotglob
        tar --create --sort=name --numeric-owner --xattrs --xattrs-include='*' --format=posix \
          --sparse --sparse-version=0.0 --pax-option=delete=atime,delete=ctime,exthdr.name=x \
          {excluded} -- *
    ) | sha256sum"""


def instances(guest):
    return {row["name"]: row for row in json.loads(guest.run("blkcache list --json"))}


def source_of(guest, folder):
    """Empty if nothing is mounted there."""
    return guest.run(f"findmnt --noheadings --output SOURCE --mountpoint {quote(folder)} || true")
