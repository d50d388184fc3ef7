"""An upgrade of the package under a running instance. docs/internals.md says how to run it."""

import pytest

from harness import MIB
from qemu_guest import Disk
from qemu_guest.machine import Machine, install_command

BY_HAND = """
printf '%s\\n' 'backing.path: /dev/vdb' 'cache.size: 16MiB' 'writeback.max_age: off' \
  'ublk.enabled: true' 'link: /dev/blkcache/sd' >/etc/blkcache/sd.yaml
echo '/dev/blkcache/sd /mnt ext4 nofail,x-systemd.requires=blkcached@sd.service 0 2' >>/etc/fstab
mkfs.ext4 -q /dev/vdb
systemctl enable --now blkcached@sd
systemctl start mnt.mount
"""


def test_upgrade_leaves_the_instance_running_and_the_new_release_takes_it_over(box, request):
    old_package = request.config.getoption("--old-package")
    if not old_package:
        pytest.skip("needs --old-package, since building an earlier release takes minutes")
    box.allow_seconds(1200)
    machine = Machine(box.folder("machine"), old_package.resolve(), [Disk(box.image(64 * MIB))])
    box.defer(machine.close)
    guest = machine.boot()
    guest.run(BY_HAND + "echo old >/mnt/file")
    main_pid = "systemctl show --value --property=MainPID blkcached@sd"
    daemon = guest.run(main_pid)

    guest.run(install_command(request.getfixturevalue("package")))
    assert guest.run(main_pid) == daemon
    assert guest.run(f"readlink /proc/{daemon}/exe").endswith("(deleted)")
    assert guest.run("blkcache list").startswith("sd: ok")
    guest.run("blkcache stats --instance sd; systemctl reload blkcached@sd; echo new >>/mnt/file")

    guest.run("systemctl restart blkcached@sd; echo restarted >>/mnt/file", seconds=300)
    assert guest.run(main_pid) != daemon
    guest.run("mkdir /srv/data; blkcache setup /srv/data --size 32M --yes", seconds=300)
    guest = machine.reboot()
    assert guest.run("systemctl start mnt.mount; cat /mnt/file") == "old\nnew\nrestarted"
    guest.run("mountpoint /srv/data")
