"""Recording a running daemon's requests."""

import signal
import subprocess

import nbd

from harness import BLOCK, MIB, wait_until, wire
from harness.daemon import unix_socket
from harness.lab import SYNC, read_iolog, sim, with_fua


def start_capture(box, daemon):
    output = box.path("capture.iolog")
    process = box.spawn(box.blkcache, "trace", "--control", daemon.control, "-o", output,
                        stderr=subprocess.PIPE, text=True)
    assert "recording" in process.stderr.readline()
    return process, output


def test_each_request_is_one_line_and_a_signal_ends_the_file(box, daemon):
    capture, output = start_capture(box, daemon)
    client = daemon.connect()
    client.pwrite(b"abc", 5)
    client.pread(BLOCK, MIB)
    client.trim(MIB, 2 * MIB)
    client.flush()
    capture.send_signal(signal.SIGINT)
    assert "4 requests recorded, 0 dropped" in capture.stderr.read()
    assert capture.wait() == 0
    header, *lines = output.read_text().splitlines()
    assert header == "fio version 3 iolog"
    assert [line.split(" ", 2)[2] for line in lines] == [
        "add", "open", "write 5 3", f"read {MIB} {BLOCK}", f"trim {2 * MIB} {MIB}", "sync 0 0",
        "close"]


def test_fua_is_recorded_so_that_fio_plays_it_and_sim_writes_that_change_alone(box, daemon):
    capture, output = start_capture(box, daemon)
    client = daemon.connect()
    client.pwrite(bytes(BLOCK), MIB)
    client.pwrite(bytes(BLOCK), 0, nbd.CMD_FLAG_FUA)
    client.zero(BLOCK, 2 * MIB, nbd.CMD_FLAG_FUA)
    capture.send_signal(signal.SIGINT)
    assert "3 requests recorded" in capture.stderr.read()
    plain, forced, trim = ("write", MIB, BLOCK), ("write", 0, BLOCK), ("trim", 2 * MIB, BLOCK)
    assert read_iolog(output) == [plain, *with_fua(forced), *with_fua(trim)]

    after = box.path("after.iolog")
    sim(box, output, "--policy", "lru", "--blocks", 8, "--after-cache", after)
    assert read_iolog(after) == [forced, SYNC, trim, SYNC, plain, SYNC]

    played = box.run("fio", "--name=replay", f"--read_iolog={output}", "--replay_skip=trim",
                     f"--replay_redirect={box.image(4 * MIB)}")
    assert "issued rwts: total=0,2," in played.stdout and "bad iolog" not in played.stderr


def test_second_capture_is_refused_and_leaves_its_file_alone(box, daemon):
    first, _ = start_capture(box, daemon)
    text = b"fio version 3 iolog\n0 /earlier add\n"
    earlier = box.image(data=text)
    assert "already" in daemon.cli("trace", "-o", earlier, status=1).stderr
    assert earlier.read_bytes() == text
    first.kill()
    wait_until(lambda: daemon.cli("trace", "-o", earlier, "--duration=10ms", status=None)
               .returncode == 0, "the first capture to end")


def test_reader_that_falls_behind_loses_lines_and_is_told_and_stalls_nobody(box, daemon):
    capture, _ = start_capture(box, daemon)
    capture.send_signal(signal.SIGSTOP)
    client, batch = wire.Wire(daemon).go(), 4096
    while not daemon.stat("trace.dropped"):
        client.send(wire.request(wire.READ, 0, 1) * batch)
        client.receive(17 * batch)
    capture.send_signal(signal.SIGCONT)
    capture.terminate()
    dropped = daemon.stat("trace.dropped")
    recorded = daemon.stat("client.reads") - dropped
    assert f"{recorded} requests recorded, {dropped} dropped" in capture.stderr.read()


def test_capture_keeps_what_it_has_when_the_daemon_stops(box, daemon):
    capture, output = start_capture(box, daemon)
    daemon.connect().pread(BLOCK, 0)
    wait_until(lambda: "read" in output.read_text(), "the line")
    daemon.stop()
    assert "1 requests recorded, 0 dropped; the daemon stopped" in capture.stderr.read()


def test_metrics_listener_does_not_record(box):
    metrics = box.path("metrics.sock")
    box.start(control={"metrics": f"unix:{metrics}"})
    with unix_socket(metrics) as scraper:
        scraper.sendall(b"GET /trace HTTP/1.1\r\n\r\n")
        assert scraper.recv(12) == b"HTTP/1.1 403"
