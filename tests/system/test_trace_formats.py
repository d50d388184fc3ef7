"""`blkcache sim` on traces from elsewhere: each is read rightly, or refused with a way forward."""

import json
import random

import pytest

from harness.lab import sim

RUN = ["--policy", "lru", "--blocks", 64]
ROWS = 100


def trace_of(box, row, header=""):
    """Formats `row` for requests of two blocks, far apart, of which every fourth is a read."""
    pages = random.Random(1).sample(range(0, 2_000_000, 3), ROWS)
    lines = [header] if header else []
    for i, page in enumerate(pages):
        write = i % 4 != 0
        lines.append(row.format(
            i=i, page=page, sector=page * 8, offset=page * 4096, volume=i % 3, time=i / 100,
            op="RW"[write], write=int(write), read=int(not write),
            process="Web Content" if i % 10 == 5 else "postgres"))
    path = box.path("trace")
    path.write_text("\n".join(lines) + "\n")
    return path


def assert_read_rightly(box, trace, *flags):
    (result,) = sim(box, trace, *RUN, *flags)
    keys = "requests", "accesses", "hits", "read_misses", "device_write_blocks"
    assert [result[key] for key in keys] == [ROWS, 2 * ROWS, 0, 50, 150]


@pytest.mark.parametrize("name, header, row", [
    ("tencent", "", "1538323300,{sector},16,{write},110{volume}"),
    ("tencent", "Timestamp,Offset,Size,IOType,VolumeID", "{i},{sector},16,{write},{volume}"),
    ("alibaba", "", "{volume},{op},{offset},8192,1577808000000{i:03}"),
    ("alibaba", "device_id,opcode,offset,length,timestamp", "{volume},{op},{offset},8192,{i}"),
    ("systor", "", "1456135300.{i:03},0.0005,{op},{volume},{offset},8192"),
    ("disksim", "", "{time:.3f} {volume} {sector} 16 {read}"),
    ("fiu", "", "8996600{i:03} 41 {process} {sector} 16 {op} 6 0 75e5366bc81c4797"),
    ("biosnoop", "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)",
     "{time:.6f} {process} 21 nvme0n1 {op} {sector} 8192 0.30"),
    ("perf", "", "{process} 21 [001] {time:.6f}: block:block_rq_issue: 8,0 {op}S 8192 () "
                 "{sector} + 16 [{process}]"),
    ("ftrace", "# tracer: nop", "{process}-21 [001] ..... {time:.6f}: block_rq_issue: 8,0 {op} "
                                "8192 () {sector} + 16 be,0,4 [{process}]"),
    ("blkparse", "", "8,16 1 {i} {time:.9f} 900 C {op} {sector} + 16 [0]"),
])
def test_known_format_is_detected_and_can_be_named(box, name, header, row):
    trace = trace_of(box, row, header)
    assert f"({name})" in box.run(box.blkcache, "sim", trace, *RUN).stdout
    assert_read_rightly(box, trace)
    assert_read_rightly(box, trace, "--format", name)


@pytest.mark.parametrize("header, row", [
    ("device,offset_bytes,length_bytes,op,time", "0,{offset},8192,{op},{time}"),
    ("disk,lba,sectors,op,time", "0,{sector},16,{op},{time}"),
    ("page pages is_write seq", "{page} 2 {write} {i}"),
])
def test_header_decides_the_units_and_a_note_says_how(box, header, row):
    trace = trace_of(box, row, header)
    assert_read_rightly(box, trace)
    columns = box.run(box.blkcache, "sim", trace, *RUN).stderr.split("--columns ")[1].split()[0]
    assert_read_rightly(box, trace, "--columns", columns)


@pytest.mark.parametrize("header, row", [
    ("", "1{i:03},{offset},8192,{op},{time}"),
    ("", "{i} {write} {sector} 16"),
    ("", "{sector} 16 {write} {i}"),
    ("", "{volume},{sector},16,{op},{time}"),
    ("op,offset,size", "{op},{sector},16"),
])
def test_weak_guess_is_refused_with_the_columns_that_read_it(box, header, row):
    trace = trace_of(box, row, header)
    refusal = box.run(box.blkcache, "sim", trace, *RUN, status=1)
    assert refusal.stdout == "" and "ambiguous" in refusal.stderr
    assert_read_rightly(box, trace, *refusal.stderr.split()[-2:])


@pytest.mark.parametrize("flags", [
    [], ["--columns", "time=Timestamp,op=IOType,volume=LUN,offset=Offset,length=Size"]])
def test_systor_row_without_a_type_is_skipped_and_counted(box, flags):
    trace = trace_of(box, "1456135300.{i:03},0.0005,{op},4,{offset},8192",
                     "Timestamp,Response,IOType,LUN,Offset,Size\n1456135300.0,,,4,0,8192")
    run = box.run(box.blkcache, "sim", trace, "--json", *RUN, *flags)
    assert json.loads(run.stdout)[0]["requests"] == ROWS
    assert "skipped 1 row" in run.stderr
