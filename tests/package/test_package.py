"""The .deb, and a build from a fresh clone, used as by someone who has no checkout."""

import contextlib
import gzip
import re
import shutil

import pytest

from harness import MIB, ROOT, noise, read_at
from harness.sandbox import Sandbox

# Runs in a mount namespace of its own, on a RAM overlay of the host's root that hides the checkout.
INSTALL_AND_EXEC = r"""
scratch=$1 shared=$2 deb=$3 checkout=$4 build=$5
shift 5
mount -t tmpfs none "$scratch"
cd "$scratch"
mkdir upper work root
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work none root
for folder in /run "$build" "$checkout"; do
  mkdir -p "root$folder" && mount -t tmpfs none "root$folder"
done
for folder in /dev /proc /sys "$shared"; do
  mkdir -p "root$folder" && mount --rbind "$folder" "root$folder"
done
cp "$deb" root/run/blkcache.deb
export PATH=/usr/sbin:/usr/bin
chroot root dpkg --no-triggers --path-include='*' --install /run/blkcache.deb >&2
exec chroot root "$@"
"""


@pytest.fixture(scope="module")
def package(build_dir):
    """The .deb's path, and a folder that it was unpacked into."""
    if not shutil.which("dpkg-shlibdeps"):
        pytest.skip("making a .deb needs Debian's dpkg-dev")
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=600)) as box:
        box.run("cpack", "--config", build_dir / "CPackConfig.cmake", "-B", box.dir)
        (deb,) = box.dir.glob("blkcache_*.deb")
        box.run("dpkg-deb", "--extract", deb, box.dir / "tree")
        yield deb, box.dir / "tree"


@pytest.fixture
def installed(box, build_dir, package):
    """Makes a command line that runs its arguments where the .deb is installed."""
    return lambda *command: [
        "unshare", "--mount", "--propagation=private", "sh", "-euc", INSTALL_AND_EXEC, "sh",
        box.folder("overlay"), box.dir, package[0], ROOT, build_dir, *command,
    ]


def assert_serves(daemon):
    daemon.connect().pwrite(noise(MIB), 0)
    daemon.stop()
    assert read_at(daemon.image, MIB) == noise(MIB)


@pytest.mark.root
def test_installed_package_serves_without_the_checkout(box, installed):
    daemon = box.daemon()
    assert_serves(daemon.launch(*installed("blkcached", "--config", daemon.config)))


@pytest.mark.root
def test_systemd_accepts_the_units_and_a_purge_leaves_only_the_user_s_config(box, installed):
    result = box.run(*installed("sh", "-euc", """
        cp /usr/share/doc/blkcache/examples/blkcache.example.yaml /etc/blkcache/sd.yaml
        blkcached --config /etc/blkcache/sd.yaml --backing /sd.img --size 1G --check >&2
        systemd-analyze verify --man=no blkcached@sd.service blkcache-sleep.service \
          blkcache-resume.service 2>&1
        systemctl --root=/ --quiet enable blkcached@sd
        files=$(dpkg --listfiles blkcache | grep blkcache)
        dpkg --no-triggers --purge blkcache >&2
        ls -d $files /etc/blkcache/* /etc/systemd/system/*/blkcache* 2>/dev/null || true
    """))
    assert result.stdout == "/etc/blkcache/sd.yaml\n"


def test_package_depends_on_the_libraries_that_the_programs_load(box, package):
    deb, tree = package
    depends = box.run("dpkg-deb", "--field", deb, "Depends").stdout
    dynamic = box.run("readelf", "--dynamic", *(tree / "usr/bin").iterdir()).stdout
    libraries = set(re.findall(r"NEEDED.*\[(.*)\]", dynamic))
    assert len(libraries) > 3
    # Debian says what to depend on as "libx.so.1 PACKAGE" or as "libx 1 PACKAGE".
    records = box.run("sh", "-c", "grep -h '^l' /var/lib/dpkg/info/*.shlibs "
                                  "/var/lib/dpkg/info/*.symbols").stdout
    for library in libraries:
        name, version = map(re.escape, library.split(".so."))
        packages = re.findall(rf"^{name}(?:\.so\.| ){version} ([^\s,]+)", records, re.MULTILINE)
        assert set(packages) & set(re.split(r"[\s,]+", depends)), library


def test_package_ships_the_script_that_traces_the_page_cache(package):
    shipped = package[1] / "usr/share/blkcache/page-cache.bt"
    assert shipped.read_text() == (ROOT / "tools/lab/trace/page-cache.bt").read_text()


def test_man_pages_cover_every_command_flag_and_key(box, package):
    def page(name):
        text = gzip.decompress((package[1] / "usr/share/man" / f"{name}.gz").read_bytes())
        return text.decode().replace("\\-", "-")

    def flags(*command):
        return set(re.findall(r"--[a-z-]+", box.run(*command, "--help").stdout)) - {"--help"}

    assert [flag for flag in flags(box.blkcached) if flag not in page("man8/blkcached.8")] == []
    sections = dict(re.findall(r'SS\s+"?blkcache ([a-z-]+)(.*?)(?=\n\.S[SH])',
                               page("man1/blkcache.1"), re.DOTALL))
    commands = re.findall(r"^  ([a-z][a-z-]*) ", box.run(box.blkcache, "--help").stdout, re.M)
    assert "stats" in commands and list(sections) == commands
    for command in commands:
        for flag in flags(box.blkcache, command):
            assert flag in sections[command]
    settings = box.run(box.blkcache, "settings", ROOT / "config/blkcache.example.yaml").stdout
    for line in settings.splitlines():
        assert line.split()[0] in page("man5/blkcache.yaml.5")


@pytest.mark.parametrize(
    "typed, offered",
    [
        ("blkcache rel", "reload"),
        ("blkcache stats --j", "--json"),
        ("blkcache setup --dr", "--dry-run"),
        ("blkcache setup --mode u", ""),
        ("blkcache sim --mode write", "writeback"),
        ("blkcached --cache-", "--cache-size"),
        ("blkcached --policy spatial", "spatialclock"),
        ("blkcached --mode writet", "writethrough"),
        ("blkcached --config a", ""),
    ],
)
def test_bash_completes_commands_flags_and_values(box, package, typed, offered):
    script = """
        PATH=$0/usr/bin:$PATH
        source "$0/usr/share/bash-completion/completions/$1"
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _blkcache "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}"
    """
    assert box.run("bash", "-c", script, package[1], *typed.split()).stdout.strip() == offered


def is_as_good_as_a_fresh_clone(box):
    """Whether this checkout holds what is committed and, but for build output, nothing else."""
    changes = box.run(
        "git", "-c", "safe.directory=*", "-C", ROOT, "status", "--porcelain", "--ignored"
    ).stdout.splitlines()
    return all(re.fullmatch(r"!! (build[^/]*|.*__pycache__|.*\.\w+_cache)/", c) for c in changes)


def test_fresh_clone_builds_installs_and_serves(build_dir):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the source is not a git checkout")
    with contextlib.closing(Sandbox(build_dir / "bin", seconds=1200)) as box:
        prefix = box.path("prefix")
        if is_as_good_as_a_fresh_clone(box):
            box.run("cmake", "--install", build_dir, "--prefix", prefix)
        else:
            clone = box.path("clone")
            box.run("git", "-c", "safe.directory=*", "clone", "--quiet", ROOT, clone)
            # The quickest build there is: the point is that the repository lacks nothing.
            box.run(
                "cmake", "-S", clone, "-B", clone / "build", "-G", "Ninja",
                "-DBLKCACHE_TESTS=OFF", "-DCMAKE_BUILD_TYPE=None",
            )
            box.run("cmake", "--build", clone / "build")
            box.run("cmake", "--install", clone / "build", "--prefix", prefix)
            shutil.rmtree(clone)
        daemon = box.daemon()
        assert_serves(daemon.launch(prefix / "bin/blkcached", "--config", daemon.config))
