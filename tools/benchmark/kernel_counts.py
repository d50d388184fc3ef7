"""What the kernel can count while a load runs."""

import contextlib
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from .bench import Bench, output_of


def context_switches() -> int:
    """On the whole machine, since the kernel's own threads do part of a device's work."""
    return int(re.findall(r"^ctxt (\d+)", Path("/proc/stat").read_text(), re.MULTILINE)[0])


@contextlib.contextmanager
def _own_trace_buffer(bench: Bench) -> Iterator[Path]:
    """Leaves whatever else is being traced alone."""
    with contextlib.ExitStack() as stack:
        tracefs = Path(tempfile.mkdtemp(dir=bench.work_dir))
        output_of("mount", "-t", "tracefs", "none", tracefs)
        stack.callback(output_of, "umount", tracefs)
        instance = Path(tempfile.mkdtemp(prefix="blkcache-bench-", dir=tracefs / "instances"))
        stack.callback(instance.rmdir)
        yield instance


@contextlib.contextmanager
def counting_system_calls(bench: Bench, pid: int | None) -> Iterator[Callable[[], int]]:
    """Gives a function for how many the process has made so far. This slows every system call."""
    if pid is None:
        yield lambda: 0
        return
    with _own_trace_buffer(bench) as trace:
        threads = " ".join(task.name for task in Path(f"/proc/{pid}/task").iterdir())
        (trace / "options/event-fork").write_text("1")
        (trace / "set_event_pid").write_text(threads)
        (trace / "events/raw_syscalls/sys_enter/enable").write_text("1")
        yield lambda: sum(
            int(events) for stats in trace.glob("per_cpu/*/stats")
            for events in re.findall(r"^(?:entries|overrun): (\d+)", stats.read_text(), re.M))
