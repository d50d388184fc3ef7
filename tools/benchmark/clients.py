"""The load generators. Requests are for 4 KiB unless said."""

import contextlib
import json
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .bench import MIB, Bench, BenchError, output_of
from .servers import Server

DEPTH = 64
BATCH = 32


@dataclass(frozen=True)
class Result:
    requests: int
    seconds: float
    p50_us: float
    p99_us: float
    p999_us: float
    requests_by_second: Sequence[int] = ()
    max_us: float = 0
    later_max_us: float = 0
    fewest_on_a_connection: int = 0

    @property
    def rate(self) -> float:
        return self.requests / self.seconds


def _nbd_load_command(server: Server, *arguments: object) -> list[str]:
    program = server.bench.build_dir / "test-bin/nbd_load"
    return [str(word) for word in (program, server.socket, *arguments)]


def _nbd_load(server: Server, *arguments: object) -> str:
    return output_of(*_nbd_load_command(server, *arguments))


def flush(server: Server) -> None:
    _nbd_load(server, "flush")


def fill(server: Server, size: int) -> float:
    """Writes the range and flushes it. Returns the seconds that the flush took."""
    _nbd_load(server, "fill", size, DEPTH, BATCH)
    start = time.monotonic()
    flush(server)
    return time.monotonic() - start


def batched(action: str, server: Server, size: int, seconds: float, depth: int = DEPTH,
            connections: int = 1) -> Result:
    """Random requests to a range that has been filled. `action` is "read" or "write"."""
    return Result(**json.loads(
        _nbd_load(server, action, size, depth, min(depth, BATCH), seconds, connections)))


def reading(server: Server, size: int, seconds: float) -> subprocess.Popen[str]:
    """Starts batched reads, for result_of()."""
    return subprocess.Popen(_nbd_load_command(server, "read", size, DEPTH, BATCH, seconds),
                            stdout=subprocess.PIPE, text=True)


def result_of(load: subprocess.Popen[str]) -> Result:
    report = load.communicate()[0]
    if load.returncode != 0:
        raise BenchError("nbd_load failed")
    return Result(**json.loads(report))


@contextlib.contextmanager
def writing(server: Server, size: int, offset: int = 0) -> Iterator[None]:
    command = _nbd_load_command(server, "write", f"{offset}+{size}", DEPTH, BATCH, 3600)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as writer:
        try:
            yield
        finally:
            writer.kill()


def run_fio(*options: str) -> Any:
    """Returns fio's report on all jobs together."""
    report = output_of("fio", "--name=load", "--bs=4k", "--norandommap", "--thread",
                       "--group_reporting", "--output-format=json", *options)
    return json.loads(report[report.index("{"):])["jobs"][0]  # a greeting comes first


def fio(server: Server, size: int, *options: str) -> Any:
    return run_fio("--ioengine=nbd", f"--uri={server.uri}", f"--size={size}", *options)


def lasting(seconds: float) -> list[str]:
    return ["--time_based", f"--runtime={round(seconds * 1000)}ms"]


def timed_fio(pattern: str, request_size: str, depth: int, server: Server, size: int,
              seconds: float) -> Result:
    job = fio(server, size, f"--rw={pattern}", f"--bs={request_size}", f"--iodepth={depth}",
              "--lat_percentiles=1", *lasting(seconds))["write" if "write" in pattern else "read"]
    percentiles_ns = job["lat_ns"]["percentile"]
    p50, p99, p999 = (percentiles_ns[f"{percent:f}"] / 1000 for percent in (50, 99, 99.9))
    return Result(job["total_ios"], job["runtime"] / 1000, p50, p99, p999)


def hits_in_process(bench: Bench, action: str, workers: int, seconds: float) -> float:
    return float(output_of(bench.build_dir / "test-bin/hit_loop", bench.work_dir / "loop.img",
                           action, workers, 640 * MIB, seconds))


def nanoseconds_a_miss(bench: Bench, in_flight: int, seconds: float) -> float:
    return float(output_of(bench.build_dir / "test-bin/miss_loop", in_flight, seconds))


@contextlib.contextmanager
def light_flusher(server: Server, size: int) -> Iterator[None]:
    """Writes a block and flushes, 200 times a second."""
    command = ["fio", "--name=light", "--thread", "--ioengine=nbd", f"--uri={server.uri}",
               f"--size={size}", "--rw=randwrite", "--bs=4k", "--fsync=1", "--rate_iops=200",
               *lasting(3600)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as writer:
        try:
            yield
        finally:
            writer.kill()
