"""Several guards and a planner, on real processes: restarts, disagreement and a slow disk."""

import os
import re
import time

from std_msgs.msg import String

from platoon_guard.nodes.middleware import DISCOVERY_TIME
from platoon_guard.safety.linear.records import parse_state
from support.network import ERROR, LATCHED, OK, WARN, Lane
from support.places import STORED
from support.problems import BOX_A, BOX_B, certificate_of
from support.waiting import until


def test_a_restart_waits_for_a_guard_that_is_out_of_reach(net):
    net.start("planner", planner__method="exact", limits__upper=BOX_B)
    net.start("guard", vehicles=[2, 3])
    middle = Lane(net, 2)
    net.finding("guard_2_3: certificate", WARN, "until a planner hands over")
    report = net.finding("planner: plan", WARN, "no guard reports for vehicle 1")
    assert "0.9" in report["upper"]
    assert middle.ask(9) == 0
    assert set(middle.values) == {0}

    # The link is back, and shows that vehicle 1 has had other bounds all along.
    state = net.folder / "state.json"
    state.write_text((STORED / "guard.state.v1.json").read_text())
    back = time.monotonic()
    net.start("guard", vehicles=[1], state_file=state)
    net.finding("planner: plan", WARN, "holding the intersection for 3.5 s")
    assert Lane(net, 1).ask(9) == 0.05
    until(lambda: middle.ask(9) == 0.9)
    assert time.monotonic() - back >= 3.5
    assert set(middle.values) == {0, 0.9}


def test_pinned_namesakes_that_differ_each_report_an_error_and_fall_back(net):
    first = net.start("guard", vehicles=[1], certificate_file=net.file(certificate_of(BOX_A)))
    rear, middle = Lane(net, 1), Lane(net, 2)
    assert rear.ask(9) == 0.4
    net.finding("guard_1: certificate", WARN, "no guard reports for vehicle 2, 3")
    other = net.file(certificate_of(BOX_B))
    second = net.start("guard", vehicles=[2, 3], certificate_file=other)
    net.finding("guard_1: certificate", ERROR, "(vehicle 2, 3) has a certificate with other")
    net.finding("guard_2_3: certificate", ERROR, "(vehicle 1) has a certificate with other")
    assert rear.ask(9) == 0.05
    net.logged(first, "vehicle 1, m/s²: [-0.05, 0.05]")
    assert "vehicle 1, m/s²: [-0.4, 0.4]" in first.log.read_text()

    # The second guard starts alone only if discovery has taken longer than it listens.
    answer = middle.ask(9)
    net.logged(second, "other bounds")
    lines = re.findall(r"\[([\d.]+)\] \[guard\]: Bounds in force", second.log.read_text())
    if len(lines) == 1:
        assert set(middle.values) == {0}
    else:
        assert answer == 0.05 and float(lines[1]) - float(lines[0]) >= DISCOVERY_TIME


def test_a_pinned_guard_can_wait_for_all_its_peers(net):
    settings = {"certificate_file": net.file(certificate_of(BOX_A)), "wait_for_peers": True}
    net.start("guard", vehicles=[1], **settings)
    for _ in range(5):  # reports, which last longer than a guard listens at its start
        net.finding("guard_1: certificate", WARN, "sending zero: no guard reports")
    rear = Lane(net, 1)
    assert rear.ask(9) == 0
    net.start("guard", vehicles=[2, 3], **settings)
    net.finding("guard_1: certificate", OK)
    assert rear.ask(9) == 0.4


def test_a_guard_narrows_before_a_slow_write_and_then_keeps_the_whole_hold(net):
    state = net.folder / "state.json"
    net.start("guard", state_file=state, command_timeout=600)
    publisher = net.publisher(String, "platoon/certificate", LATCHED)
    rear, middle = Lane(net, 1), Lane(net, 2)
    publisher.publish(String(data=certificate_of(BOX_A).to_json()))
    until(lambda: rear.ask(9) == 0.4)
    state.unlink()
    os.mkfifo(state)  # a write to it lasts until the test reads it
    offered = time.monotonic()
    publisher.publish(String(data=certificate_of(BOX_B).to_json()))
    rear.wait_for(0.05)
    with state.open() as pipe:
        state.unlink()
        assert parse_state(pipe.read())[0].upper.tolist() == [0.05] * 3
    until(lambda: middle.ask(9) == 0.9)
    assert time.monotonic() - offered >= 4.0


def test_a_respawned_planner_warns_that_it_undoes_a_live_change(net):
    net.start("guard")
    settings = {"planner__method": "exact", "limits__upper": BOX_A}
    first, rear = net.start("planner", **settings), Lane(net, 1)
    until(lambda: rear.ask(9) == 0.4)
    assert net.set("planner", limits__upper=[0.2, 0.05, 0.05]).successful
    until(lambda: rear.ask(9) == 0.2)
    first.kill()
    second = net.start("planner", **settings)
    until(lambda: "undoes a live change" in second.log.read_text())
    assert "[-0.2, 0.2]" in second.log.read_text()
    assert "undoes" not in first.log.read_text()
