"""A guest in which systemd is PID 1 and the build is installed under /usr."""

import shlex

from harness import MIB
from harness.guest import boot
from qemu_guest import SYSTEMD

PRELUDE = """
mkdir -p /etc/blkcache /etc/systemd/system.conf.d /etc/modprobe.d
# configure NAME STORE LINE...
configure() {
  printf '%s\\n' "backing.path: $2" "${@:3}" "link: /dev/blkcache/$1" "cache.size: 8MiB" \\
    "writeback.max_age: off" >"/etc/blkcache/$1.yaml"
}

cat >/etc/systemd/system.conf.d/test.conf <<EOF
[Manager]
LogTarget=console
LogColor=no
ShowStatus=yes
StatusUnitFormat=name
DefaultStandardOutput=journal+console
DefaultTimeoutStartSec=5min
DefaultDeviceTimeoutSec=5min
EOF

# Leave out the host's services, and whatever else only makes an emulated boot slow.
rm -rf /etc/systemd/system/*.wants /lib/systemd/system/{multi-user,timers}.target.wants
find /lib/systemd/system/sysinit.target.wants -type l ! -name '*udev*' ! -name '*journald*' -delete
find /lib/systemd/system-generators -type f ! -name '*fstab*' ! -name 'blkcache*' -delete
find /lib/udev/rules.d -type f -regextype egrep \\
  ! -regex ".*-(systemd|block|blkcache|$more_rules).rules" -delete
cd /lib/systemd/system
rm -f sockets.target.wants/{dbus,systemd-initctl}.socket
sed -i '/^SystemCall/d' systemd-udevd.service systemd-journald.service
sed -i 's/udevadm trigger.*/udevadm trigger --action=add -s block/' systemd-udev-trigger.service
echo 'options nbd nbds_max=2' >/etc/modprobe.d/test.conf
ln -sf /lib/systemd/system/multi-user.target /etc/systemd/system/default.target
"""
AWAIT_JOBS = "while [[ $(systemctl list-jobs --no-legend) ]]; do sleep 1; done"


def boot_installed(box, build_dir, disks, setup, udev_rules=()):
    """Returns once the boot is over. Only the most basic rules and `udev_rules` are kept."""
    installed = box.folder("installed")
    box.run("env", f"DESTDIR={installed}", "cmake", "--install", build_dir, "--prefix", "/usr")
    guest = boot(box, disks, init=SYSTEMD, setup="\n".join([
        f"cp -a {shlex.quote(f'/host{installed}')}/usr /",
        f"more_rules={shlex.quote('|'.join(udev_rules))}",
        PRELUDE,
        setup,
    ]))
    guest.run(AWAIT_JOBS, seconds=400)
    return guest


def make_ext4(box, image, *options, blocks=()):
    box.run("/sbin/mkfs.ext4", "-q", "-F", *options, image, *blocks)
    return image


def make_partition_with_ext4(box, *options):
    """An image whose one partition starts at 1 MiB."""
    image = box.image(17 * MIB)
    box.run("sh", "-c", 'echo 2048 | /sbin/sfdisk "$0"', image)
    return make_ext4(box, image, "-E", f"offset={MIB}", *options, blocks=["16M"])
