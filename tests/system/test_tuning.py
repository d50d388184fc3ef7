"""The policy `auto` and the advice, in the simulator and in the daemon."""

import json
import random
import re

import pytest

from harness import BLOCK, MIB, wait_until
from harness.clients import Load
from harness.lab import iolog, on_blocks, replay, sim

CAPACITY = 200


def loop(first, count, length=CAPACITY * 6 // 5):
    return [first + i % length for i in range(count)]


def drift(first, count):
    choose = random.Random(first)
    return [first + i // 20 + choose.randrange(CAPACITY * 9 // 10) for i in range(count)]


def replaced(times):
    """Working sets that nearly fill the cache, one after another, which suits plain recency."""
    size = CAPACITY * 9 // 10
    return [block for turn in range(times) for block in loop(1000 * turn, 3 * size, size)]


def skewed(first, count):
    weights = [1 / rank for rank in range(1, 20 * CAPACITY)]
    return random.Random(0).choices(range(first, first + len(weights)), weights, k=count)


def uniform(blocks, count):
    choose = random.Random(0)
    return [choose.randrange(blocks) for _ in range(count)]


def reads(box, blocks):
    return iolog(box, on_blocks("read", *blocks))


def start(box, blocks=CAPACITY, **cache):
    return box.start(workers=1, cache={"size": blocks * BLOCK, "readahead": 0, **cache})


def advice_of(daemon):
    return json.loads(daemon.cli("advise", "--json").stdout)


def test_auto_beats_every_fixed_policy_when_phases_favour_different_ones(box):
    phases = [skewed(0, 10_000), drift(5000, 15_000), loop(7000, 15_000, 3 * CAPACITY)]
    results = sim(box, reads(box, sum(phases, [])), "--policy", "all", "--blocks", CAPACITY)
    misses = {row["policy"]: row["misses"] for row in results if row["policy"] != "opt"}
    assert misses.pop("auto") < min(misses.values())


def test_auto_does_not_flap_between_policies_that_are_equally_good(box):
    trace = reads(box, uniform(3 * CAPACITY, 40_000))
    (result,) = sim(box, trace, "--policy", "auto", "--blocks", CAPACITY)
    assert result["misses"] > 100 * CAPACITY and result["policy_switches"] <= 3


def test_auto_weighs_write_backs(box):
    # Holding on to the blocks that are written costs read misses, and saves write-backs.
    requests = on_blocks("write", *list(range(CAPACITY * 3 // 4)) * 4)
    for i, block in enumerate(drift(1000, 12_000)):
        requests += on_blocks("read", block)
        requests += on_blocks("write", i // 12 % (CAPACITY * 3 // 4)) if i % 12 == 0 else []
    free, dear = sim(box, iolog(box, requests), "--policy", "auto:write_cost=0,20",
                     "--blocks", CAPACITY, "--writeback", "evict")
    assert dear["dirty_evictions"] < free["dirty_evictions"] / 2
    assert dear["misses"] > free["misses"]


def test_daemon_switches_as_simulated_and_logs_why(box):
    trace = reads(box, replaced(8))
    (simulated,) = sim(box, trace, "--policy", "auto", "--blocks", CAPACITY)
    daemon = start(box)
    replay(box, trace, daemon.uri)
    stats = daemon.stats()
    assert stats["policy"]["name"] == "auto" and stats["cache"]["hits"] == simulated["hits"]
    assert stats["policy"]["active"] == simulated["active_at_end"]
    switches = re.findall(r"auto: switched from \S+ to \S+, .*\d% fewer", daemon.log)
    assert len(switches) == stats["policy"]["switches"] == simulated["policy_switches"] > 0
    assert f"auto following {simulated['active_at_end']}" in daemon.cli("stats").stdout


def test_data_is_right_while_auto_switches_under_several_connections(box):
    daemon = box.start(cache={"size": CAPACITY * BLOCK, "policy": {"name": "auto", "margin": 0}})
    with Load(daemon, 2 * MIB) as load:
        wait_until(lambda: load.advance() or daemon.stat("policy.switches") >= 2, "switches", 150)
    daemon.stop()
    assert daemon.image.read_bytes().startswith(load.content)


def test_advice_says_when_it_has_seen_too_little(daemon):
    daemon.connect().pread(MIB, 0)
    advice = advice_of(daemon)
    assert (advice["ready"], advice["action"]["kind"], advice["sizes"]) == (False, "wait", [])
    assert daemon.cli("advise").stdout.startswith("Too little seen")


def test_sampled_estimates_are_near_the_full_simulation(box):
    choose, capacity = random.Random(1), 4096
    trace = iolog(box, [request for _ in range(3000) for request in on_blocks(
        "read", int(choose.random() ** 3 * 1000) * 16, length=16)])
    daemon = start(box, capacity, policy="lru")
    replay(box, trace, daemon.uri)
    advice = advice_of(daemon)
    assert advice["sampling_rate"] == 0.25
    assert [row["size_bytes"] // MIB for row in advice["sizes"]] == [4, 8, 16, 32, 64]
    for row in advice["policies"] + advice["sizes"]:
        (full,) = sim(box, trace, "--policy", row["policy"], "--cache-size", row["size_bytes"])
        assert row["hit_ratio"] == pytest.approx(1 - full["miss_ratio"], abs=0.02), row


@pytest.mark.parametrize("blocks, policy, kind, says", [
    (loop(0, 3000), "lru", "switch_policy", "Set cache.policy to (lirs|clock-pro|w-tinylfu)"),
    (uniform(2 * CAPACITY, 3000), "auto", "grow", "Raise cache.size to 1.56 MiB"),
    (uniform(CAPACITY // 5, 3000), "auto", "shrink", ".* lower cache.size to 200 KiB"),
    (uniform(CAPACITY, 3000), "arc", "keep", "Keep"),
], ids=["loop", "twice the size", "a fifth", "just fits"])
def test_advice_ends_in_one_recommendation(box, blocks, policy, kind, says):
    daemon = start(box, policy=policy)
    replay(box, reads(box, blocks), daemon.uri, "--depth", 4)
    assert advice_of(daemon)["action"]["kind"] == kind
    assert re.match(says, daemon.cli("advise").stdout.splitlines()[-1])


def test_shadows_turn_off_and_on_by_reload(box):
    daemon, trace = start(box, shadows=False), reads(box, replaced(8))
    replay(box, trace, daemon.uri, "--depth", 4)
    assert daemon.stat("policy.switches") == 0 and "cannot switch" in daemon.log
    assert advice_of(daemon)["action"]["kind"] == "enable_shadows"
    daemon.reload(cache={"shadows": True})
    replay(box, trace, daemon.uri, "--depth", 4)
    assert daemon.stat("policy.switches") > 0 and advice_of(daemon)["ready"]
