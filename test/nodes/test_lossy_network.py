"""One network namespace for each vehicle, with 30% loss, delay and a partition between them."""

import json
import time

import numpy as np
import pytest
from geometry_msgs.msg import AccelStamped

import platoon_guard as pg
from platoon_guard.model.sections import nested
from platoon_guard.planning.planner import plan
from support import independent, lossy_qos
from support.namespaces import VehicleNetwork, sealed
from support.network import WARN, command
from support.places import ROOT
from support.problems import BOX_A, BOX_B
from support.waiting import until

pytestmark = pytest.mark.long

LOSS = 0.3
DELAY = 0.05  # s
VEHICLES = [1, 2, 3]
LEADER = 4

FULL_THROTTLE = """
import time, rclpy
from support.network import AccelStamped, command
rclpy.init()
node = rclpy.create_node("hijacked_leader")
publishers = [node.create_publisher(AccelStamped, f"vehicle_{i}/demand", 1) for i in (1, 2, 3)]
try:
    while True:
        for publisher in publishers:
            publisher.publish(command(100))
        time.sleep(0.04)
except Exception:
    assert not rclpy.ok()
"""


@sealed
def test_a_lost_command_does_not_hold_back_those_that_follow(tmp_path):
    cases = lossy_qos.arrivals(tmp_path, seconds=15)  # losses are random, so shares need many

    def share_overtaken(case):
        """Of the commands, those that arrived when two later ones had been sent."""
        sent, arrived = cases[case]
        return np.mean(arrived[:-2] > sent[2:])

    assert share_overtaken("ours_10") < 0.2 < share_overtaken("depth_10_10")


@sealed
def test_the_clamps_handover_waits_out_a_partition_and_then_completes(tmp_path):
    hold = 3.5  # s, from BOX_A to BOX_B; a direct switch crashes
    with VehicleNetwork(tmp_path, VEHICLES) as net:
        net.start("planner", on=2, planner__method="exact", limits__upper=BOX_A)
        outputs = {}
        for i in VEHICLES:
            net.start("guard", on=i, vehicles=[i])
            outputs[i] = flood(net, i)

        def in_force():
            return [heard[-1][1] if heard else 0.0 for heard in outputs.values()]

        until(lambda: in_force() == BOX_A)
        start = time.monotonic()
        net.radio.spoil(LOSS, DELAY)
        net.radio.partition(1)
        assert net.set("planner", limits__upper=BOX_B).successful
        until(lambda: time.monotonic() > start + hold + 2)
        net.finding("planner: plan", WARN, "no guard reports for vehicle 1")
        assert in_force() == [0.4, 0.05, 0.05]  # so the partition is real, and the others wait

        net.radio.partition()
        healed = time.monotonic()
        while in_force() != BOX_B and time.monotonic() < healed + 12:
            time.sleep(0.05)
        print(f"With loss, {time.monotonic() - healed:.1f} s after the partition: {in_force()}")
        assert 0.2 < net.radio.share_lost < 0.4
        net.radio.spoil(0.0, DELAY)  # on a lossy link it may wait, but on a sound one it must end
        until(lambda: in_force() == BOX_B)
        end = time.monotonic()

    last_wide = max(when for when, value in outputs[1] if value > 0.05)
    first_wide = min(when for when, value in outputs[2] if value > 0.05)
    assert last_wide >= healed - 1.0
    assert first_wide - last_wide >= hold - 0.1  # less the jitter in hearing them
    steps = np.arange(end, start, -0.5)[::-1]
    seen = [[largest(outputs[i], step - 0.5, step) for i in VEHICLES] for step in steps]
    assert independent.worst_of_schedule([BOX_A] * 99 + seen + [BOX_B] * 99) < 1


@sealed
def test_the_shields_gaps_hold_under_hostile_demands_through_loss_and_a_partition(tmp_path):
    """The leader's radio asks all for full throttle. It brakes fully at 5 s, in the partition."""
    scenario = pg.load_scenario(ROOT / "config/highway_shield.yaml").updated(
        {"model.vehicles": 4, "attack.start": 0.0, "simulation.duration": 13.0}
    )
    file = tmp_path / "scenario.json"
    file.write_text(json.dumps(nested(scenario.given)))
    result = tmp_path / "result.json"
    with VehicleNetwork(tmp_path, [*VEHICLES, LEADER]) as net:
        certificate = net.file(plan(scenario, "shield"))
        for i in VEHICLES:
            net.start("guard", on=i, mode="shield", vehicles=[i], certificate_file=certificate)
        net.run(LEADER, "attacker", "-c", FULL_THROTTLE)
        for i in VEHICLES:  # discovery is over before the link is spoilt
            net.finding(f"guard: vehicle_{i}", where=lambda v: float(v["request_age"]) < 0.5)
        net.radio.spoil(LOSS, DELAY)
        simulator = net.start(
            "simulator", scenario=file, guard="shield", certificate_file=certificate,
            external=True, stop_when_done=True, result_file=result,
        )  # fmt: skip
        net.finding("simulator: actuators", words="obeying")
        start = time.monotonic()
        until(lambda: time.monotonic() > start + 4.2)
        net.radio.partition(*VEHICLES)
        for i in VEHICLES:  # so the partition is real
            net.finding(f"guard: vehicle_{i}", where=lambda v: float(v["request_age"]) > 0.7)
        net.radio.partition()
        net.finding("guard: vehicle_1", where=lambda v: float(v["request_age"]) < 0.5)
        assert simulator.wait(60) == 0
        assert 0.2 < net.radio.share_lost < 0.4

    run = json.loads(result.read_text())
    print(run["summary"]["min_gap"], *run["summary"]["notes"], sep="\n")
    gaps = np.array(run["gaps"])
    assert min(gaps.min(), run["summary"]["min_gap"]) >= 0.5
    assert gaps.min(axis=0).max() < 5  # of 19.5 m: the demands did press each car to its limit


def flood(net, vehicle):
    """Keep asking a clamp for too much. Return the growing list of (time, output)."""
    heard = []
    topic = f"vehicle_{vehicle}/cacc/command"
    publisher = net.publisher(AccelStamped, topic)
    net.node.create_timer(0.05, lambda: publisher.publish(command(9)))
    net.node.create_subscription(
        AccelStamped,
        f"{topic}_safe",
        lambda message: heard.append((time.monotonic(), message.accel.linear.x)),
        100,
    )
    return heard


def largest(heard, start, end):
    return max((value for when, value in heard if start <= when <= end), default=0.0)
