import math
import time

from sensor_msgs.msg import JointState
from std_msgs.msg import String

from platoon_guard import plan
from support.network import ERROR, LATCHED, OK, WARN, Lane, command
from support.problems import platoon
from support.waiting import until

GOVERNED = platoon(governor__enabled=True)
REST = [0.0] * 5


def test_it_governs_on_a_fresh_state_and_sends_zero_on_any_other(net):
    net.start(
        "guard", mode="governor", certificate_file=net.file(plan(GOVERNED)), command_timeout=600
    )
    lane, states = Lane(net), net.publisher(JointState, "platoon/state")

    def answer(state, age=0.0, names=()):
        """Publish states until the guard answers one, and return its command."""
        stamps, seen = set(), len(lane.heard)

        def answered():
            message = JointState(name=names, position=state)
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(
                net.node.get_clock().now().nanoseconds - int(age * 1e9), 10**9
            )
            stamps.add((stamp.sec, stamp.nanosec))
            states.publish(message)
            return [
                m
                for m in lane.heard[seen:]
                if (m.header.stamp.sec, m.header.stamp.nanosec) in stamps
            ]

        return until(answered)[0].accel.linear.x

    until(lambda: lane.publisher.publish(command(0.6)) or len(lane.heard) > 3)
    assert set(lane.values) == {0.0}  # not the fixed bounds, which would pass 0.22
    until(lambda: lane.publisher.publish(command(0.6)) or answer(REST) == 0.6)
    near = [-0.8, 0.0, 0.37, 0.0, 0.0]
    until(lambda: 0.1 < answer(near) < 0.6)
    until(lambda: 0.1 < answer(near[::-1], names=GOVERNED.problem.plant.states[::-1]) < 0.6)
    assert [answer(REST, age=5), answer(REST, age=-5)] == [0, 0]
    assert [answer([math.nan] * 5), answer(REST[:4]), answer(REST, names=list("abcde"))] == [0] * 3

    until(lambda: answer(REST) == 0.6)
    lane.wait_for(0.0)  # the states have stopped
    net.finding("guard: governor", WARN, "no valid state")

    until(lambda: answer([-0.2, 0.0, 2.0, -1.0, 0.0]) < -1)
    until(
        lambda: any(
            s.level[0] == ERROR and "outside" in s.message
            for a in net.diagnostics
            for s in a.status
        )
    )
    assert max(lane.values) == 0.6


def test_it_refuses_a_certificate_that_it_cannot_safely_take(net):
    net.start("guard", mode="governor")
    publisher = net.publisher(String, "platoon/certificate", LATCHED)
    for scenario, level, words in [
        (platoon(), ERROR, "no governor section"),
        (GOVERNED.updated({"model.vehicles": 4}), ERROR, "must serve all of 1 to 4"),
        (
            platoon(model__type="time_gap", governor__enabled=True),
            ERROR,
            "leaves no time for a state",
        ),
        (GOVERNED, OK, "in force"),
        (
            GOVERNED.updated({"danger.min_gap": 0.5}),
            ERROR,
            "cannot change its safe set while driving",
        ),
        (GOVERNED.updated({"planner.objective": "equal"}), OK, "in force"),
    ]:
        publisher.publish(String(data=plan(scenario).to_json()))
        net.finding("guard: certificate", level, words)
    assert net.statuses()[-1].capped.upper.tolist() == GOVERNED.problem.limits.upper.tolist()


def test_a_clamp_that_follows_a_governor_first_holds_zero(net):
    net.start("planner", governor__enabled=True)
    governor = net.start("guard", mode="governor")
    net.finding("planner: plan", OK, "fixed bounds are withheld")
    assert "a governor is driving" in net.set("planner", danger__min_gap=0.2).reason
    governor.terminate()
    governor.wait(60)
    lane = Lane(net)
    began = time.monotonic()
    net.start("guard")
    hold = float(net.finding("planner: plan", WARN, "holding")["hold"])
    assert hold > 0
    assert lane.ask(9) == 0 or time.monotonic() - began >= hold
