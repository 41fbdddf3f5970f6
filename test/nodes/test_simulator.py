"""The three nodes together."""

import json
import signal

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from platoon_guard import load_scenario, plan, simulate
from platoon_guard.model.run_keys import ATTACK_KINDS
from support.bagging import write_bag
from support.network import ERROR, OK, WARN, Lane, command
from support.places import CARS, PAPER
from support.waiting import until

UNCERTAIN = ["--set", "governor.state_error=0.02", "--set", "governor.delay=0.5"]


def test_the_demo_crashes_vehicles_1_and_2_unguarded_and_none_guarded(cli, tmp_path):
    result = cli("demo", "-o", tmp_path / "demo.png", "--json")
    found = result.json
    assert result.status == 0
    assert found["unguarded"]["crash"] == "between vehicles 1 and 2"
    assert not found["guarded"]["crashed"] and found["guarded"]["min_gap"] > 0
    assert np.round(np.square(found["upper"]), 2).tolist() == [0.03, 0.05, 0.03]
    assert found["unguarded"] == simulate(load_scenario(PAPER), "off").summary
    assert found["guarded"] == simulate(load_scenario(PAPER)).summary
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "flags",
    [
        [PAPER, "--attack", "worst_case", "--method", "exact"],
        [PAPER, "--attack", "adaptive", "--guard", "governor", *UNCERTAIN],
        [CARS, "--attack", "adaptive", "--guard", "governor", "--duration", 90],
    ],
    ids=["worst case", "discrete governor", "continuous governor"],
)
def test_the_hardest_attacks_through_the_nodes_match_offline(cli, flags):
    live, offline = (
        cli("run", *flags, "--speed", 0, "--json").json,
        cli("simulate", *flags, "--json").json,
    )
    assert not live["crashed"]
    assert {name: live[name] for name in offline} == offline


@pytest.mark.parametrize("guard", ["clamp", "governor"])
def test_every_other_attack_in_turn_through_the_nodes(cli, guard):
    kinds = ATTACK_KINDS[1 : ATTACK_KINDS.index("adaptive")]  # the rest have tests of their own
    attacks = [{"kind": kind, "start": 8 * k, "end": 8 * k + 8} for k, kind in enumerate(kinds)]
    flags = [
        PAPER,
        "--attack",
        "none",
        "--guard",
        guard,
        "--set",
        f"attacks={json.dumps(attacks)}",
        *UNCERTAIN,
        "--json",
    ]
    live = cli("run", *flags, "--speed", 0).json
    assert not live["crashed"]
    assert live["constraints"] == cli("simulate", *flags).json["constraints"]


def test_a_stalled_guard_pauses_the_run_and_does_not_change_it(net, tmp_path):
    scenario = load_scenario(PAPER).updated({"attack.start": 0})
    guard = net.start("guard", certificate_file=net.file(plan(scenario)), command_timeout=0.05)
    simulator = net.start(
        "simulator", attack__start=0, speed=20, stop_when_done=True, result_file=tmp_path / "r.json"
    )
    net.finding("simulator: platoon", where=lambda values: "time" in values)
    guard.send_signal(signal.SIGSTOP)
    try:
        net.finding("simulator: guard", WARN, "paused")
    finally:
        guard.send_signal(signal.SIGCONT)
    assert simulator.wait(60) == 0
    assert json.loads((tmp_path / "r.json").read_text())["gaps"] == simulate(scenario).gaps.tolist()


def test_its_topics_and_an_attack_switched_by_parameter(net, cli, tmp_path):
    topics = {
        "/clock": Clock,
        "vehicle_1/odom": Odometry,
        "platoon/gaps": Float64MultiArray,
        "platoon/markers": MarkerArray,
    }
    clock, odometry, gaps, markers = heard = [
        net.listen(kind, name) for name, kind in topics.items()
    ]
    simulator = net.start(
        "simulator", guard=False, speed=30, attack__kind="none", record=tmp_path / "bag"
    )
    until(lambda: all(heard))
    assert (odometry[0].twist.twist.linear.x, odometry[0].pose.pose.orientation.w) == (16.667, 1)
    assert list(gaps[0].data) == [1, 1] and clock[0].clock.nanosec % 500_000_000 == 0
    assert sum(marker.ns == "vehicles" for marker in markers[0].markers) == 3
    assert all(
        marker.color.g > marker.color.r for marker in markers[0].markers if marker.ns == "gaps"
    )

    assert "did you mean bias?" in net.set("simulator", attack__kind="bais").reason
    assert "read-only" in net.set("simulator", model__gap=2).reason
    assert "free_running" in net.set("simulator", silent_sensors=["vehicle_1/odom"]).reason
    assert net.set("simulator", attack__kind="bias", attack__start=0).successful
    net.finding("simulator: platoon", ERROR, "crash between vehicles 1 and 2")
    until(lambda: any(m.ns == "gaps" and m.color.g == 0 for m in markers[-1].markers))
    assert any("attacked" in marker.text for marker in markers[-1].markers)
    assert net.set("simulator", attack__kind="none").successful
    until(lambda: np.allclose(gaps[-1].data, 1, atol=0.01))

    simulator.send_signal(signal.SIGINT)
    assert simulator.wait(60) == 0
    replayed = cli("replay", tmp_path / "bag", "--json")
    assert replayed.out.startswith("{"), replayed
    found = replayed.json
    assert (found["warnings"], found["unguarded"]["crashed"], found["guarded"]["crashed"]) == (
        [],
        True,
        False,
    )


def test_an_attack_that_the_running_plant_cannot_play_is_refused(net):
    simulator = net.start("simulator", scenario=CARS, guard="off")
    assert "the linear plant" in net.set("simulator", attack__kind="full_throttle").reason
    assert net.set("simulator", attack__kind="bias", attack__start=0).successful
    net.finding("simulator: platoon", where=lambda values: values.get("attack") == "bias")
    assert simulator.poll() is None


def test_a_bag_played_live_and_recorded_matches_the_offline_replay(cli, tmp_path):
    random = np.random.default_rng(0)
    rows = [
        (t, f"/v{random.integers(2)}", random.normal() * 2)
        for t in np.sort(random.uniform(0, 5, 300))
    ]
    bag, flags = write_bag(tmp_path / "in", rows), ["--topic", "v0", "--topic", "v1", "--json"]
    live = cli("run", CARS, "--bag", bag, *flags, "--speed", 0, "--record", tmp_path / "out").json
    assert (
        live["constraints"]
        == cli("replay", bag, "--scenario", CARS, *flags).json["guarded"]["constraints"]
    )
    assert (
        live["constraints"]
        == cli("replay", tmp_path / "out", "--json").json["guarded"]["constraints"]
    )


def test_the_default_guard_is_that_of_the_scenario_in_a_bag(net, cli, tmp_path):
    bag = tmp_path / "bag"
    cli("simulate", PAPER, "--set", "guard=governor", "--duration", 2, "--record", bag)
    net.start("simulator", bag=bag)
    assert "in governor mode" in net.finding("simulator: guard", WARN)["message"]


def test_commands_from_another_node_drive_it_through_the_guard(net, tmp_path):
    net.start("guard", certificate_file=net.file(plan(load_scenario(PAPER))))
    simulator = net.start(
        "simulator", external=True, speed=20, danger__min_gap=0.3, result_file=tmp_path / "r.json"
    )
    lane, gaps = Lane(net), net.listen(Float64MultiArray, "platoon/gaps")
    until(lambda: lane.publisher.publish(command(9.0)) or (gaps and gaps[-1].data[0] < 0.8))
    running = net.finding("simulator: platoon", OK, where=lambda values: "min_gap" in values)
    assert float(running["min_gap"]) > 0.2
    simulator.terminate()
    assert simulator.wait(60) == 0
    summary = json.loads((tmp_path / "r.json").read_text())["summary"]
    assert summary["share_clamped"] > 0
    assert "bounds are not safe for this scenario" in summary["notes"][0]


def test_a_stretched_list_is_logged_by_the_planner_and_the_simulator(net):
    planner = net.start("planner", scenario=PAPER, model__vehicles=4)
    simulator = net.start("simulator", scenario=PAPER, model__vehicles=4, guard="off")
    for node in (planner, simulator):
        until(lambda node=node: "was stretched from 3 vehicles to 4" in node.log.read_text())
    assert net.set("planner", model__vehicles=2).successful
    until(lambda: "was cut from 3 vehicles to 2" in planner.log.read_text())


def test_the_closest_approach_through_the_nodes_matches_offline(cli):
    flags = [CARS, "--attack", "closest_approach", "--json"]
    live = cli("run", *flags, "--speed", 0).json
    offline = cli("simulate", *flags).json
    # The node checks its steps in batches that follow the wall clock, which can move a last digit.
    assert live["min_gap"] == pytest.approx(offline["min_gap"], abs=1e-12)
    reached = [[row["reached"] for row in run["constraints"]] for run in (live, offline)]
    assert reached[0] == pytest.approx(reached[1], abs=1e-12)
    assert (live["crashed"], live["duration"]) == (False, offline["duration"])
