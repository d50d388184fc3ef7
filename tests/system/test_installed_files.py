"""The installed generator, which runs here over a /etc of its own, and needrestart's settings."""

import shutil

import pytest

IN_PRIVATE_ETC = """
mount -t tmpfs none /etc
mkdir /etc/blkcache
cp "$1" /etc/blkcache/sd.yaml
exec "$2" "$3"
"""


@pytest.fixture
def waits_for(box, build_dir):
    prefix, output = box.path("prefix"), box.folder("generated")
    box.run("cmake", "--install", build_dir, "--prefix", prefix)

    def generate(daemon):
        generator = prefix / "lib/systemd/system-generators/blkcache-generator"
        box.run("unshare", "--mount", "sh", "-ec", IN_PRIVATE_ETC, "-", daemon.config, generator,
                output)
        return (output / "blkcached@sd.service.d/storage.conf").read_text().splitlines()
    return generate


@pytest.mark.root
def test_instance_waits_for_its_tls_files(box, waits_for):
    tls = {name: f"/srv/{name} of sd.pem" for name in ("certificate", "key", "ca")}
    lines = waits_for(box.daemon("nbds://store/?tls-certificates=/srv/my%20pki", nbd={"tls": tls}))
    for path in [*tls.values(), "/srv/my pki"]:
        assert f'RequiresMountsFor="{path}"' in lines


@pytest.mark.root
def test_instance_waits_for_the_file_behind_links(box, waits_for):
    folder, link = box.path("images"), box.path("disk.img")
    folder.symlink_to("/mnt/not-mounted-yet")
    link.symlink_to(f"{folder.name}/disk.img")
    assert 'RequiresMountsFor="/mnt/not-mounted-yet/disk.img"' in waits_for(box.daemon(link))


@pytest.mark.root
@pytest.mark.skipif(not shutil.which("systemd-escape"), reason="needs systemd's tools")
def test_instance_waits_for_the_device_behind_a_link(box, waits_for):
    link = box.path("card")
    link.symlink_to("/dev/disk/by-id/card")
    assert r"Requires=dev-disk-by\x2did-card.device" in waits_for(box.daemon(link))


def test_needrestart_is_told_to_leave_instances_alone(box, build_dir):
    tree = box.folder("tree")
    box.run("env", f"DESTDIR={tree}", "cmake", "--install", build_dir, "--prefix", "/usr")
    # As needrestart does: the file is Perl, and each key of the table is a pattern for units.
    overrides = """
        defined do(shift) or die $@ || $!;
        for $unit (@ARGV) { $unit =~ $_ and print "$unit=$nrconf{override_rc}{$_}"
                            for keys %{$nrconf{override_rc}} }
    """
    result = box.run("perl", "-e", overrides, tree / "etc/needrestart/conf.d/blkcache.conf",
                     "blkcached@sd.service", "cron.service")
    assert result.stdout == "blkcached@sd.service=0"
