"""Free-running vehicles, followers and guards, as real processes in real time."""

import json
import signal
import threading
import time
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import AccelStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range
from visualization_msgs.msg import MarkerArray

from platoon_guard import load_scenario, plan
from platoon_guard.cli.processes import stop_node
from platoon_guard.nodes.launch.arguments import (
    RIG,
    SIMULATION,
    SIMULATION_PARAMETERS,
    Origins,
    values_of,
)
from platoon_guard.nodes.launch.plans import scenario_file, simulation_plans
from platoon_guard.nodes.launch.rig import rig_plans
from platoon_guard.nodes.middleware import stamp_of, time_of
from platoon_guard.nodes.monitor.board import Board
from support.network import OK, WARN, command
from support.places import CARS, CONFIG
from support.shield_rig import repeating
from support.waiting import until
from support.walk import BUSY_OVAL, needs_irsim, walk

pytestmark = pytest.mark.long

MIN_GAP = 0.5
# The declared delay and periods leave a busy machine 0.4 s. The true ones are short.
HOSTILE = load_scenario(CONFIG / "highway_shield.yaml").updated(
    {
        "model.vehicles": 4,
        "model.speed": 8.0,
        "model.headway": 1.6,
        "shield.delay": 0.4,
        "shield.period": 0.4,
        "shield.sensor_period": 0.15,
        "attack.start": 0.0,
        "simulation.delay": 0.02,
        "simulation.sensors": [{"period": 0.05}],
        "simulation.odometry_period": 0.05,
        "simulation.stop_time": 2.0,
        "simulation.duration": 6.0,
    }
)


@pytest.fixture
def cars(tmp_path):
    return scenario_file(HOSTILE, tmp_path)


@contextmanager
def full_throttle(net, flood=None):
    """Demand far too much of all three followers: steadily, or at speed while ``flood`` is set."""
    publishers = [net.publisher(AccelStamped, f"vehicle_{i}/demand") for i in (1, 2, 3)]
    payload = serialize_message(command(1e3))
    stop = threading.Event()
    rounds = []

    def send():
        while not stop.wait(0.002 if flood and flood.is_set() else 0.02):
            repeats = 4 if flood and flood.is_set() else 1
            for publisher in publishers * repeats:
                publisher.publish(payload)
            rounds.append(repeats)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield rounds
    finally:
        stop.set()
        thread.join()


def after(net, seconds):
    net.finding("simulator: platoon", where=lambda values: float(values.get("time", -1)) >= seconds)


def stands(odometry):
    """Whether a vehicle has kept its place for the last ten messages."""
    return len(odometry) > 10 and len({m.pose.pose.position.x for m in odometry[-10:]}) == 1


def result_of(simulator, file):
    assert simulator.wait(60) == 0
    result = json.loads(file.read_text())
    return result["summary"], np.array(result["gaps"]), np.array(result["speeds"])


def test_four_hijacked_cars_keep_their_gaps_in_an_emergency_stop(cli, cars, tmp_path):
    result = cli("run", cars, "--guard", "shield", "--json", "--record", tmp_path / "bag")
    live = result.json
    offline = cli("simulate", cars, "--guard", "shield", "--json").json
    assert result.status == 0
    assert set(live) >= set(offline)
    assert (live["crashed"], live["attacks"]) == (False, ["full_throttle"])
    assert MIN_GAP < live["min_gap"] < 8, "they start 14.8 m apart, and the attack must close in"
    assert live["shield"]["limited"] > 0 and live["share_clamped"] > 0.2
    slowest = max(max(t["longest_delay"], t["longest_silence"]) for t in live["timing"])
    assert live["covered"] == (slowest <= 0.4), live["notes"]
    assert cli("replay", tmp_path / "bag", "--guard", "shield", "--json").json["guarded"]


def test_the_gaps_hold_while_guards_die_and_stall_a_sensor_stops_and_demands_flood(
    net, cars, tmp_path
):
    own = net.file(plan(HOSTILE, guard="shield"))
    other = net.file(plan(HOSTILE.updated({"shield.buffer": 0.01}), guard="shield"))
    guards = [
        net.start("guard", mode="shield", certificate_file=certificate, vehicles=[vehicle])
        for vehicle, certificate in ((1, own), (2, other), (3, own))
    ]
    file = tmp_path / "result.json"
    simulator = net.start(
        "simulator", scenario=cars, guard="shield", external=True, result_file=file,
        simulation__stop_time=5.0, simulation__duration=60.0,
    )  # fmt: skip
    ranges = net.listen(Range, "vehicle_3/range")
    last, middle, odometry, leader = (net.listen(Odometry, f"vehicle_{i}/odom") for i in "1234")
    flood = threading.Event()
    assert net.set("simulator", silent_sensors=[""]).successful  # so the service has been found
    with full_throttle(net, flood) as rounds:
        for heard in (last, middle, odometry):  # the attack has taken hold
            until(lambda h=heard: any(message.twist.twist.linear.x > 8.6 for message in list(h)))
        flood.set()
        guards[1].send_signal(signal.SIGSTOP)
        try:
            net.finding("simulator: actuators", WARN, "no command for vehicle 2")
        finally:
            guards[1].send_signal(signal.SIGCONT)
        after(net, 4.0)
        guards[0].kill()
        assert net.set("simulator", silent_sensors=["vehicle_3/range"]).successful
        net.finding("simulator: actuators", WARN, "no command for vehicle 1")
        until(lambda: all(map(stands, (last, odometry, leader))))
        simulator.terminate()
        summary, gaps, speeds = result_of(simulator, file)
    assert sum(rounds) > 2 * len(rounds), "most demands came in the flood"
    assert not summary["crashed"] and MIN_GAP < summary["min_gap"] <= gaps.min()
    assert speeds[20:, :3].max(axis=0).min() > 7 and speeds[:, 2].max() > 8.5
    assert speeds[-1, [0, 2, 3]].tolist() == [0, 0, 0], "the blind and the unguarded ones stand"
    assert time_of(odometry[-1].header.stamp) > time_of(ranges[-1].header.stamp) + 3e8
    assert [timing["timeouts"] > 0 for timing in summary["timing"][:2]] == [True, True]
    assert not summary["covered"]
    assert any("vehicle 1 got no command" in note for note in summary["notes"])
    assert any("vehicle 2 has had another certificate" in note for note in summary["notes"])


def voting(sensors, liars):
    """No two sensors have the same rate, and the last has no relative speed."""
    rates = [{"period": period} for period in (0.05, 0.07, 0.11, 0.13, 0.09)[:sensors]]
    records = [{}] * (sensors - 1) + [{"relative_speed_sensor": False}]
    changes = {"shield.sensors": records, "shield.liars": liars, "simulation.sensors": rates}
    return HOSTILE.updated({"model.vehicles": 3, **changes})


def test_hijacked_cars_stop_clear_of_the_worst_lies_of_two_sensors_in_five(cli, tmp_path):
    lies = [{"kind": "sensor_liar", "sensors": [1, 4], "start": 0.0}]
    file = scenario_file(voting(5, 2).updated({"attacks": lies}), tmp_path)
    live = cli("run", file, "--json").json
    assert set(live["attacks"]) == {"full_throttle", "sensor_liar"}
    assert not live["crashed"] and MIN_GAP < live["min_gap"] < 8, "the attack must close in"
    assert not any("liars" in note for note in live["notes"])


def test_a_rigs_hijacked_cars_stop_clear_and_name_the_one_liar_of_three(net, tmp_path):
    scenario = scenario_file(voting(3, 1), tmp_path)
    typed = {
        "scenario": scenario,
        "sensor_2.gap_topic": "lie_{i}/range",
        "sensor_2.relative_speed_topic": "lie_{i}/speed",
    }
    gap, speed = Range(range=900.0, max_range=1e3), TwistStamped()
    speed.twist.linear.x = 30.0
    lies = [(net.publisher(Range, f"lie_{vehicle}/range"), gap) for vehicle in (1, 2)]
    lies += [(net.publisher(TwistStamped, f"lie_{vehicle}/speed"), speed) for vehicle in (1, 2)]

    def lie():
        for publisher, message in lies:
            message.header.stamp = stamp_of(time.time_ns())
            publisher.publish(message)

    net.node.create_timer(0.03, lie)
    ranges = [net.listen(Range, f"vehicle_{vehicle}/range") for vehicle in (1, 2)]
    for guard in rig_plans(values_of(RIG, typed, Origins(passed=typed)), tmp_path):
        net.start(guard.kind, **guard.parameters)
    file = tmp_path / "result.json"
    with full_throttle(net):
        simulator = net.start(
            "simulator", scenario=scenario, external=True, result_file=file, simulation__duration=60
        )
        until(lambda: all(heard and heard[-1].range < 3 for heard in ranges))
        pressed_at = len(ranges[0])
        until(lambda: len(ranges[0]) > pressed_at + 20)  # a second more at full throttle
        simulator.terminate()
        summary, _, _ = result_of(simulator, file)
    assert not summary["crashed"] and summary["min_gap"] > MIN_GAP
    board = Board("/")
    named = set()
    for report in list(net.diagnostics):
        board.hear("/diagnostics", type(report), serialize_message(report), 0.0)
        named |= {(row.vehicle, sensor) for row in board.rows([1, 2], 0) for sensor in row.outvoted}
    assert named == {(1, 2), (2, 2)}


@needs_irsim
def test_hijacked_robots_keep_clear_on_the_oval_though_a_guard_is_killed(net, tmp_path):
    oval = load_scenario(CONFIG / "robots_oval.yaml").updated(
        BUSY_OVAL
        | {
            "attack.start": 0.0,
            "simulation.duration": 7.0,
            "attack.targets": [1],
            "attacks": [{"kind": "swerve", "targets": [2], "start": 2.0}],
        }
    )
    scenario = scenario_file(oval, tmp_path)
    typed = {"scenario": scenario, "watchdog": "true", "markers": "true"}
    plans = rig_plans(values_of(RIG, typed, Origins(passed=typed)), tmp_path)
    guards = {plan.name: plan for plan in plans if plan.kind == "guard"}
    for other in plans:
        if other.name not in guards:
            net.start(other.kind, **other.parameters)
    net.start("follower", scenario=scenario, output_prefix="honest/")
    outputs = net.listen(TwistStamped, "vehicle_1/demand_safe")
    drawn = net.listen(MarkerArray, "platoon/markers")
    file = tmp_path / "result.json"
    simulator = net.start("simulator", scenario=scenario, result_file=file)
    # With no guard yet, only the watchdog's stops can have brought the drives this far.
    net.finding("simulator: actuators", words="waiting for a report of each shield")
    first = net.start("guard", **guards["guard_1"].parameters)
    net.finding("watchdog: watchdog_1", OK)
    until(lambda: drawn)
    net.start("guard", **guards["guard_2"].parameters)
    until(lambda: outputs and outputs[-1].twist.linear.x > 0.45)
    first.kill()

    def outlines():
        return {(marker.ns, marker.id): marker.points for marker in drawn[-1].markers}

    shown = until(lambda: drawn and ("fields", 2) in (found := outlines()) and found)
    assert max(p.x for p in shown["fields", 2]) > max(p.x for p in shown["bodies", 2]) == 0.16
    summary, _, speeds = result_of(simulator, file)
    assert not summary["crashed"] and 0.05 < summary["min_gap"] < 0.3, "the walls are 0.48 m away"
    assert speeds[-1, 0] == pytest.approx(0, abs=1e-3) and outputs[-1].twist == TwistStamped().twist
    assert summary["timing"][0]["timeouts"] == 0, "the watchdog, and not the drive, has stopped it"


def test_the_vehicles_alone_wait_publish_only_sensors_and_crash_without_the_shield(
    net, cars, tmp_path
):
    file = tmp_path / "result.json"
    simulator = net.start(
        "simulator", scenario=cars, guard="off", free_running=True, external=True, result_file=file,
        simulation__stop_time=0.0, simulation__duration=3.0,
    )  # fmt: skip
    odometry = net.listen(Odometry, "vehicle_4/odom")
    net.finding("simulator: actuators", words="waiting for messages on vehicle_1/demand")
    until(lambda: odometry)
    assert all(message.pose.pose.position.x == 0 for message in odometry)
    assert "must be 1" in net.set("simulator", speed=2.0).reason
    assert "no effect" in net.set("simulator", attack__kind="bias").reason
    assert "is no sensor" in net.set("simulator", silent_sensors=["vehicle_4/range"]).reason
    expected = {
        f"/vehicle_{i}/{name}" for i in "123" for name in ("range", "odom", "relative_speed")
    } | {"/vehicle_4/odom", "/rosout", "/parameter_events", "/diagnostics"}
    until(lambda: "simulator" in net.node.get_node_names())
    published = partial(net.node.get_publisher_names_and_types_by_node, "simulator", "/")
    until(lambda: set(dict(published())) == expected)
    with full_throttle(net):
        summary, _, _ = result_of(simulator, file)
    assert summary["crash"] == "between vehicles 3 and 4" and summary["attacks"] == []


def test_the_follower_adds_the_clamped_term_and_drives_the_actuator(net, tmp_path):
    plant = "sumo" if find_spec("libsumo") else "physical"
    certificate = plan(load_scenario(CARS))
    pinned = net.file(certificate)
    net.start("guard", certificate_file=pinned, vehicles=certificate.problem.unserved([]))
    net.start("follower", certificate_file=pinned, output_prefix="honest/")
    commands = net.publisher(AccelStamped, "vehicle_1/cacc/command")
    with repeating(lambda: commands.publish(command(0.0))):  # until the two have found each other
        net.finding("follower: follower_1", where=lambda values: values["has_cacc"] == "True")
    file = tmp_path / "result.json"
    simulator = net.start(
        "simulator", scenario=CARS, free_running=True, result_file=file, simulation__plant=plant,
        attack__kind="bias", attack__amplitude=50.0, attack__start=0.0, attack__targets=[1],
        simulation__disturbance="none", simulation__duration=2.0,
    )  # fmt: skip
    summary, _, speeds = result_of(simulator, file)
    bound = certificate.bounds.upper[0]
    assert 0.05 * bound < speeds[-1, 0] - speeds[0, 0] < 2.0 * bound
    assert abs(speeds[:, 1:] - speeds[0, 1:]).max() < 0.01
    assert (summary["plant"], summary["covered"]) == (plant, False)


@needs_irsim
def test_the_deployment_pages_walk(net, cli, tmp_path, monkeypatch):
    """The launch files' own plans start the nodes, so this needs no launch tools."""
    monkeypatch.chdir(tmp_path)

    @contextmanager
    def launch(name, typed):
        given = values_of(RIG if name == "rig" else SIMULATION, typed, Origins(passed=typed))
        if name == "rig":
            plans = rig_plans(given, tmp_path)
        else:
            plans = simulation_plans(given, SIMULATION_PARAMETERS, tmp_path)
        children = [net.start(plan.kind, **plan.parameters) for plan in plans]
        yield children[-1], children[-1].log
        for child in children:
            child.terminate()
        for child in children:
            stop_node(child)
        assert [child.returncode for child in children] == [0] * len(children)

    walk(cli, net, launch, monkeypatch)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--speed", 10], "speed: the shield runs in real time"),
        (["--plant", "linear"], "physical or sumo"),
        (["--bag", "any"], "platoon-guard replay --guard shield"),
    ],
)
def test_what_cannot_run_in_real_time_is_refused(cli, cars, flags, words):
    result = cli("run", cars, "--guard", "shield", *flags)
    assert result.status == 2 and words in result.err
