"""The simulator reads the block events of a real kernel."""

import json


def test_ftrace_output_gives_the_requests_that_were_made(guest):
    shown = guest.run("""
        mountpoint -q /sys/kernel/tracing || mount -t tracefs none /sys/kernel/tracing
        mkdir /sys/kernel/tracing/instances/block
        cd /sys/kernel/tracing/instances/block
        trap 'cd /; rmdir /sys/kernel/tracing/instances/block' EXIT
        echo 1 >events/block/enable
        dd if=/dev/zero of=/dev/vda bs=8k seek=5 count=3 oflag=direct conv=fsync status=none
        dd if=/dev/vda of=/dev/null bs=4k skip=15 count=2 iflag=direct status=none
        echo 0 >events/block/enable
        blkcache sim - --policy lru --blocks 64 --json <trace 2>/dev/null
    """)
    (result,) = json.loads(shown)
    keys = "requests", "accesses", "hits", "device_write_blocks"
    assert [result[key] for key in keys] == [5, 8, 1, 6]
