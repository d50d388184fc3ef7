"""Options and fixtures for the tests that drive the built programs."""

import contextlib
import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import ROOT  # noqa: E402 (assertions are rewritten on import)
from harness.sandbox import Sandbox, why_mounts_fail  # noqa: E402


def pytest_addoption(parser):
    parser.addoption(
        "--build-dir",
        default=os.environ.get("BLKCACHE_BUILD_DIR", ROOT / "build"),
        help="the CMake build to test (default: $BLKCACHE_BUILD_DIR or build/)",
    )
    parser.addoption("--power-cuts", type=int, default=20, help="for each test of power cuts")
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption("--guest-cuts", type=int, default=2, help="for guest/test_deferred.py")
    parser.addoption("--setup-cuts", metavar="REGEX",
                     help="for guest/test_setup_interrupted.py: the steps to cut the power at")
    parser.addoption("--old-package", type=Path, help="an earlier release's .deb, to upgrade from")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow; tools/check --platforms runs it")
    if item.get_closest_marker("root") and why_mounts_fail():
        pytest.skip(why_mounts_fail())


@pytest.fixture(scope="session")
def build_dir(request):
    path = Path(request.config.getoption("--build-dir")).resolve()
    if not (path / "bin").is_dir():
        pytest.fail(f"nothing is built in {path}: run tools/check, or pass --build-dir=DIR")
    return path


@pytest.fixture
def box(build_dir, monkeypatch):
    """A folder for one test, and the owner of its processes, mounts and loop devices."""
    with contextlib.closing(Sandbox(build_dir / "bin")) as sandbox:
        # So that blkcache finds no daemon but the test's own.
        monkeypatch.setenv("BLKCACHE_RUNTIME_DIR", str(sandbox.dir / "runtime"))
        monkeypatch.setenv("BLKCACHE_STATE_DIR", str(sandbox.dir / "state"))
        yield sandbox


@pytest.fixture
def power_cuts(box, request):
    """Numbers as many cuts as were asked for, and more for as long as they have proved nothing."""
    asked = request.config.getoption("--power-cuts")

    def numbers(have_proved):
        for cut in range(asked + 100):
            if cut >= asked and have_proved():
                break
            box.allow_seconds(180)
            yield cut
    return numbers


@pytest.fixture
def daemon(box):
    """A daemon with an 8 MiB cache in front of a sparse 64 MiB file."""
    return box.start()
