import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from platoon_guard import plan
from support.network import ERROR, LATCHED, OK, Lane
from support.places import STORED
from support.problems import BOX_A, BOX_B, certificate_of, platoon
from support.waiting import until


def test_it_keeps_the_last_good_certificate_and_the_ceiling_caps_a_forged_one(net):
    guard, lane = net.start("guard", ceiling="[0.3, 1, 1]"), Lane(net)
    publisher, good = (
        net.publisher(String, "platoon/certificate", LATCHED),
        certificate_of([0.1] * 3),
    )
    publisher.publish(String(data=good.to_json()))
    until(lambda: lane.ask(9) == 0.1)
    for bad, words in [
        (String(data=certificate_of([0.5] * 3).to_json()), "gap_1 can reach"),
        (String(data=json.dumps(good.to_dict() | {"upper": [float("nan")] * 3})), "must be finite"),
        (String(data="[" * 100_000), "nested too deeply"),
        (b"\0\1\0\0\xff\xff\xff\x7f", "not valid JSON: Expecting value"),
    ]:
        publisher.publish(bad)
        net.finding("guard: certificate", ERROR, words)
        assert lane.ask(9) == 0.1

    for task in Path(f"/proc/{guard.pid}/task").iterdir():
        for checker in (task / "children").read_text().split():
            os.kill(int(checker), signal.SIGKILL)
    forged = String(data=plan(platoon(model__gap=100)).to_json())  # true of a false model
    until(lambda: publisher.publish(forged) or lane.ask(9) == 0.3)
    assert max(lane.values) == 0.3
    loaded = Path(f"/proc/{guard.pid}/maps").read_text()
    assert "matplotlib" not in loaded and "cvxcore" not in loaded


def test_a_pinned_certificate_has_no_subscription(net):
    net.start("guard", certificate_file=net.file(certificate_of(BOX_A)))
    assert Lane(net).ask(9) == 0.4
    assert net.node.count_subscribers("/platoon/certificate") == 0


@pytest.mark.parametrize(
    ("parameters", "status", "words"),
    [
        ({"certificate_file": [0.5] * 3}, 1, "refused: gap_1 can reach"),
        ({"celing": 0.1}, 2, "did you mean ceiling?"),
        ({"ceiling": [1, 0.5, 1]}, 2, "quote the list"),
        ({"message_type": "ackermann_msgs/AckermannDrive"}, 2, "zero means unlimited"),
    ],
    ids=["unsafe", "misspelt", "mixed list", "ackermann"],
)
def test_it_does_not_start_on_bad_input(net, parameters, status, words):
    if "certificate_file" in parameters:
        parameters = {"certificate_file": net.file(certificate_of(parameters["certificate_file"]))}
    guard = net.start("guard", **parameters)
    assert guard.wait(60) == status
    assert words in guard.log.read_text()


def test_a_restart_with_other_bounds_holds_on_the_plants_clock(net, tmp_path):
    settings = {"state_file": tmp_path / "state.json", "use_sim_time": True, "command_timeout": 60}
    first, lane = (
        net.start("guard", certificate_file=net.file(certificate_of(BOX_A)), **settings),
        Lane(net, 2),
    )
    assert lane.ask(9) == 0.05
    first.kill()
    first.wait()
    net.start("guard", certificate_file=net.file(certificate_of(BOX_B)), **settings)
    clock = net.publisher(Clock, "/clock")

    def report_at(sec):
        tick, seen = Clock(), len(net.diagnostics)
        tick.clock.sec = sec
        until(
            lambda: (
                clock.publish(tick)
                or sum(a.header.stamp == tick.clock for a in net.diagnostics[seen:]) > 1
            )
        )

    for sec in (1000, 1003, 5):  # only the 3 s in the middle count, of the 4 s needed
        report_at(sec)
    assert lane.ask(9) == 0.05
    report_at(6)
    net.finding("guard: certificate", OK)
    assert lane.ask(9) == 0.9


def test_a_stored_version_1_state_file_still_holds_back_new_bounds(net, tmp_path):
    state = shutil.copy(STORED / "guard.state.v1.json", tmp_path / "state.json")  # it had BOX_A
    new = net.file(certificate_of(BOX_B))
    net.start("guard", certificate_file=new, state_file=state, use_sim_time=True)
    assert [Lane(net, vehicle).ask(9) for vehicle in (1, 2)] == [0.05, 0.05]


def test_narrower_bounds_cut_the_command_being_held(net):
    net.start("guard", command_timeout=600)
    lane, publisher = Lane(net), net.publisher(String, "platoon/certificate", LATCHED)
    publisher.publish(String(data=certificate_of(BOX_A).to_json()))
    until(lambda: lane.ask(9) == 0.4)
    publisher.publish(String(data=certificate_of(BOX_B).to_json()))
    lane.wait_for(0.05)
    assert 0.0 not in lane.values[lane.values.index(0.4) :]
