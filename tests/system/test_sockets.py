import socket
import stat

import pytest

from harness import MIB
from harness.daemon import free_port
from harness.wire import Wire


def test_sockets_are_private_whatever_the_umask(box):
    daemon = box.daemon().start(wrapper=["sh", "-c", 'umask 0 && exec "$@"', "sh"])
    for path in (daemon.socket, daemon.control):
        assert path.stat().st_mode == stat.S_IFSOCK | 0o600


def test_sockets_are_removed_on_stop(daemon):
    daemon.stop()
    assert not daemon.socket.exists() and not daemon.control.exists()


def test_sockets_left_by_a_crash_are_replaced(daemon):
    daemon.kill()
    assert daemon.socket.is_socket() and daemon.control.is_socket()
    assert daemon.start().connect().get_size() == 64 * MIB


@pytest.mark.parametrize("flag", ["--listen", "--control"])
def test_socket_of_a_live_daemon_is_left_alone(box, daemon, flag):
    path = daemon.socket if flag == "--listen" else daemon.control
    value = f"unix:{path}" if flag == "--listen" else path
    assert str(path) in box.daemon(box.image(MIB)).refused(flag, value, status=1)
    assert daemon.connect().get_size() == 64 * MIB
    assert daemon.stats()["version"] == 1


@pytest.mark.parametrize("which", ["socket", "control"])
def test_file_in_a_socket_s_place_is_not_deleted(box, which):
    daemon = box.daemon()
    path = getattr(daemon, which)
    path.write_text("precious")
    assert str(path) in daemon.refused(status=1)
    assert path.read_text() == "precious"


def test_tcp_and_unix_listeners_share_one_cache_and_the_port_is_free_after_a_stop(box):
    daemon, address = box.daemon(), f"127.0.0.1:{free_port()}"
    daemon.configure(nbd={"listen": [f"unix:{daemon.socket}", address]})
    over_tcp = daemon.start().connect(f"nbd://{address}")
    over_tcp.pwrite(b"shared", 0)
    assert daemon.connect().pread(6, 0) == b"shared"
    daemon.stop()
    assert daemon.start().connect(f"nbd://{address}").pread(6, 0) == b"shared"


def test_port_in_use_is_refused_and_no_control_socket_appears(box):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        daemon = box.daemon(nbd={"listen": address})
        assert address in daemon.refused(status=1)
    assert not daemon.control.exists()


def test_200_connections_are_served_at_once(daemon):
    clients = [Wire(daemon).go() for _ in range(200)]
    assert all(client.read(4) == bytes(4) for client in clients)


@pytest.mark.root
def test_addresses_that_are_not_up_yet_are_served_once_they_are(box):
    address = "192.0.2.1"  # in a network namespace that has nothing else
    daemon = box.daemon(nbd={"listen": f"{address}:10809", "insecure": True},
                        control={"metrics": f"{address}:9100"})
    daemon.start(wrapper=["unshare", "--net", "sh", "-ec", 'ip link set lo up; exec "$@"', "-"])
    assert daemon.log.count("not an address of this machine yet") == 2

    inside = ["nsenter", f"--net=/proc/{daemon.process.pid}/ns/net"]
    box.run(*inside, "ip", "address", "add", f"{address}/32", "dev", "lo")
    assert int(box.run(*inside, "nbdinfo", "--size", f"nbd://{address}").stdout) == 64 * MIB
    metrics = box.run(*inside, "curl", "--noproxy", "*", f"http://{address}:9100/metrics").stdout
    assert "blkcache_" in metrics
