"""What the launch files make of their arguments. None of this needs the launch tools."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard import load_certificate, verify
from platoon_guard.errors import InputError
from platoon_guard.nodes.guard.declarations import GUARD
from platoon_guard.nodes.launch.arguments import (
    REPLAY,
    REPLAY_PARAMETERS,
    RIG,
    SIMULATION,
    SIMULATION_PARAMETERS,
    Origins,
    check_names,
    values_of,
)
from platoon_guard.nodes.launch.plans import simulation_plans
from platoon_guard.nodes.launch.rig import guard_name, rig_plans
from platoon_guard.recording.options import OPTIONS
from support.places import CARS, CONFIG, PAPER, STORED

SIMULATED = "scenario= guard= speed=1.0 record= namespace= rviz=false"
RELEASED = [
    (SIMULATION, f"{SIMULATED} attack= duration="),
    (
        REPLAY,
        f"{SIMULATED} bag= topics= fields= leader= leader_field= smooth= time= others= msg_dir=",
    ),
    (
        RIG,
        "scenario= certificate_file= namespace= vehicles= guard_per_vehicle=false planner=true "
        "params_file= state_dir= mode= ceiling= command_timeout= input_domain_id= message_type= "
        "field=",
    ),
]


@pytest.fixture
def guards(tmp_path):
    def plan(**typed):
        typed = {name: str(value) for name, value in ({"scenario": PAPER} | typed).items()}
        plans = rig_plans(values_of(RIG, typed, Origins(passed=typed)), tmp_path / "log")
        return {plan.name: plan for plan in plans if plan.kind == "guard"}

    return plan


@pytest.mark.parametrize(("arguments", "released"), RELEASED)
def test_released_arguments_keep_their_defaults(arguments, released):
    defaults = dict(word.split("=") for word in released.split())
    assert {name: arguments[name].default for name in defaults} == defaults


def test_every_declared_key_is_an_argument_of_its_own():
    assert {key.name for key in GUARD} <= set(RIG)
    assert {key.name for key in OPTIONS} <= set(REPLAY)
    assert not {key.name for key in OPTIONS} & {"bag", *SIMULATION}


def test_each_guard_parameter_reaches_the_guard(guards):
    typed = {"actuator_delay": 0.02, "jerk_limit": 3, "autostart": "false", "pass_fields": "a, b"}
    found = guards(**typed)["guard"].parameters
    assert [found[name] for name in typed] == [0.02, 3.0, False, ["a", "b"]]
    assert guards(pass_fields="''")["guard"].parameters["pass_fields"] == []
    assert set(guards()["guard"].parameters) == {"vehicles", "state_file"}
    for key in GUARD:
        if key.default not in (None, ""):
            assert guards(**{key.name: key.default})["guard"].parameters[key.name] == key.default


def test_a_recordings_options_reach_the_simulator(tmp_path):
    typed = {"scenario": str(PAPER), "bag": "log.csv", "topics": "a=1, 2024", "smooth": "0.5"}
    values = values_of(REPLAY, typed, Origins(passed=typed))
    found = simulation_plans(values, REPLAY_PARAMETERS, tmp_path)[-1].parameters
    assert (found["bag_topics"], found["bag_smooth"]) == (["a=1", "2024"], 0.5)


@pytest.mark.parametrize("arguments", [SIMULATION, REPLAY, RIG])
def test_a_name_with_a_letter_missing_or_in_capitals_is_refused(arguments):
    for name in arguments:
        typos = {name[:i] + name[i + 1 :] for i in range(len(name))} | {name.upper()}
        for typo in typos - set(arguments):
            with pytest.raises(InputError, match=f"{typo}: unknown launch argument; did you mean"):
                check_names([typo], arguments, Origins(passed=[typo]))


def test_an_including_files_own_arguments_are_left_alone():
    assert check_names(["model"], RIG, Origins(declared=["model"])) == []
    assert check_names(["world"], RIG, Origins()) == []
    assert check_names(["launch-prefix"], RIG, Origins(passed=["launch-prefix"])) == []
    assert values_of(RIG, {"autostart": "false"}, Origins())["autostart"] == ""
    assert values_of(RIG, {"ceiling": "0.1"}, Origins(declared=["ceiling"]))["ceiling"] == "0.1"


@pytest.mark.parametrize(
    ("name", "origins"),
    [
        ("celing", Origins()),
        ("model", Origins(passed=["model"], declared=["model"])),
        ("world", Origins(passed=["world"])),
    ],
)
def test_a_doubtful_name_gets_a_warning(name, origins):
    (warning,) = check_names([name], RIG, origins)
    assert warning.startswith(f"{name}: not an argument")


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ({}, ["guard"]),
        ({"vehicles": "3,1,2"}, ["guard"]),
        ({"vehicles": "2"}, ["guard_2"]),
        ({"vehicles": "3,2", "scenario": "", "planner": "false"}, ["guard_2_3"]),
        ({"vehicles": "1,2", "scenario": "", "planner": "false", "mode": "governor"}, ["guard"]),
        ({"vehicles": "2,3", "guard_per_vehicle": "true"}, ["guard_2", "guard_3"]),
    ],
)
def test_guards_and_their_state_files_are_named_after_their_vehicles(guards, typed, names):
    found = guards(**typed)
    assert list(found) == names
    assert all(found[n].parameters["state_file"].endswith(f"/{n}.state.json") for n in names)


@given(st.lists(st.frozensets(st.integers(1, 150), min_size=1), min_size=2, unique=True))
def test_different_vehicles_give_different_short_names(groups):
    groups = {*groups, *(frozenset(range(1, 151)) - {left_out} for left_out in (1, 70, 71))}
    names = {guard_name(list(group)) for group in groups}
    assert len(names) == len(groups)
    assert all(name.isidentifier() and len(name) < 40 for name in names)


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ({"state_file": "a", "state_dir": "b"}, "give one, not both"),
        ({"state_file": "a", "guard_per_vehicle": "true"}, "cannot share"),
        ({"vehicles": "2,2"}, "each vehicle once"),
        ({"jerk_limit": "-1"}, "jerk_limit: must be at least 0"),
        ({"ceiling": "[1, 2]"}, "one for each of 3"),
    ],
)
def test_a_wrong_value_is_named(guards, typed, words):
    with pytest.raises(InputError, match=words):
        guards(**typed)


def state(box, history):
    boxes = {"box": box, "history": history}
    return {"version": 1} | {
        name: {"lower": [-size for size in sizes], "upper": sizes} for name, sizes in boxes.items()
    }


def test_each_guard_takes_up_a_released_state_file_once(guards, tmp_path):
    (stored,) = STORED.glob("*state.v1*")
    shutil.copy(stored, tmp_path / "guard.state.json")
    for vehicles in ("1", "2,3"):
        (plan,) = guards(vehicles=vehicles, state_dir=tmp_path).values()
        own = Path(plan.parameters["state_file"])
        assert own.read_text() == stored.read_text()
    later = state([0.05, 0.9, 0.05], [0.4, 0.9, 0.05])
    own.write_text(json.dumps(later))
    guards(vehicles="2,3", state_dir=tmp_path)
    assert json.loads(own.read_text()) == later


def test_two_pasts_are_joined_and_a_damaged_one_is_refused(guards, tmp_path):
    common, own = tmp_path / "guard.state.json", tmp_path / "guard_2.state.json"
    common.write_text(json.dumps(state([0.4, 0.1, 0.1], [0.4, 0.1, 0.3])))
    own.write_text(json.dumps(state([0.1, 0.9, 0.1], [0.1, 0.9, 0.1])))
    guards(vehicles=2, state_dir=tmp_path)
    assert json.loads(own.read_text()) == state([0.1, 0.1, 0.1], [0.4, 0.9, 0.3])
    common.write_text("[]")
    with pytest.raises(InputError, match=r"delete .*/guard\.state\.json"):
        guards(vehicles=2, state_dir=tmp_path)


@pytest.mark.parametrize("form", ["%s: @", "/%s: @", "/**/%s: @", "rig: {%s: @}"])
def test_parameters_written_for_guard_reach_a_guard_of_part_of_the_platoon(guards, tmp_path, form):
    text = form.replace("@", "{ros__parameters: {ceiling: 0.1, field: 'off'}}")
    file = tmp_path / "rig.yaml"
    file.write_text(text % "guard" + "\nplanner: {ros__parameters: {guard: 1}}")
    copy, original = guards(vehicles=2, params_file=file)["guard_2"].files
    assert yaml.safe_load(Path(copy).read_text()) == yaml.safe_load(text % "guard_2")
    assert original == str(file)


ROBOTS = CONFIG / "robots_shield.yaml"
OVAL = CONFIG / "robots_oval.yaml"


def planned(folder, file, **typed):
    typed = {name: str(value) for name, value in typed.items()}
    arguments = {"rig": RIG, "simulation": SIMULATION, "replay": REPLAY}[file]
    given = values_of(arguments, typed, Origins(passed=typed))
    mapping = SIMULATION_PARAMETERS if file == "simulation" else REPLAY_PARAMETERS
    plans = rig_plans(given, folder) if file == "rig" else simulation_plans(given, mapping, folder)
    return {plan.name: plan for plan in plans}


def test_a_shielded_rig_has_a_guard_a_vehicle_and_no_planner_or_state_file(tmp_path):
    plans = planned(tmp_path, "rig", scenario=ROBOTS, mode="shield")
    assert list(plans) == ["guard_1", "guard_2", "guard_3"]
    file = plans["guard_2"].parameters["certificate_file"]
    assert plans["guard_2"].parameters == {
        "mode": "shield",
        "vehicles": [2],
        "certificate_file": file,
    }
    assert plans["guard_2"].enclave == "/platoon/shield"
    certificate = load_certificate(file)
    assert certificate.shield[0].speed_commands and verify(certificate).safe


def test_a_rigs_follower_and_monitor_share_the_guards_wiring(tmp_path):
    plans = planned(
        tmp_path, "rig", scenario=ROBOTS, mode="shield", vehicles=2, followers=True,
        record=tmp_path / "bag", rviz=True, gap_topic="scan", input_domain_id=7,
    )  # fmt: skip
    assert list(plans) == ["guard_2", "follower_2", "monitor_2"]
    assert plans["follower_2"].parameters == {
        "scenario": str(ROBOTS),
        "certificate_file": "",
        "vehicles": [2],
        "mode": "shield",
        "gap_topic": "scan",
        "input_domain_id": 7,
    }
    monitor = plans["monitor_2"]
    assert monitor.parameters["markers"] and monitor.parameters["input_domain_id"] == 7
    assert Path(monitor.parameters["certificate_file"]).exists()
    assert not monitor.essential, "a full disk must not stop the guards"


def test_the_watchdog_shares_the_guards_output_and_every_node_the_simulated_clock(tmp_path):
    plans = planned(
        tmp_path, "rig", scenario=ROBOTS, vehicles=2, watchdog=True, followers=True, markers=True,
        use_sim_time=True, output_topic="cmd_vel", message_type="Twist", gap_topic="scan",
    )  # fmt: skip
    assert list(plans) == ["guard_2", "watchdog_2", "follower_2", "monitor_2"]
    assert plans["watchdog_2"].parameters == {
        "certificate_file": plans["guard_2"].parameters["certificate_file"],
        "vehicles": [2],
        "output_topic": "cmd_vel",
        "message_type": "Twist",
        "use_sim_time": True,
    }
    clamped = planned(tmp_path, "rig", scenario=PAPER, use_sim_time=True)
    assert all(plan.parameters["use_sim_time"] for plan in (*plans.values(), *clamped.values()))


def test_the_guard_is_the_one_asked_for_or_else_the_scenarios_or_the_certificates(tmp_path):
    file = planned(tmp_path, "rig", scenario=ROBOTS)["guard_1"].parameters["certificate_file"]
    assert planned(tmp_path, "rig", certificate_file=file)["guard_1"].parameters["mode"] == "shield"
    assert list(planned(tmp_path, "rig", scenario=ROBOTS, mode="clamp")) == ["planner", "guard"]
    for typed, guard in (({}, "shield"), ({"guard": "false"}, "off")):
        plans = planned(tmp_path, "simulation", scenario=ROBOTS, **typed)
        assert plans["simulator"].parameters["guard"] == guard
    assert planned(tmp_path, "simulation")["simulator"].parameters["guard"] == "clamp"


def test_a_further_sensors_arguments_reach_the_nodes_that_read_it(tmp_path):
    typed = {"sensor_2.gap_topic": "sonar", "sensor_3.gap_offset": 0.1}
    assert check_names(typed, RIG, Origins(passed=typed)) == []
    with pytest.raises(InputError, match=r"did you mean sensor_2\.gap_offset"):
        check_names(["sensor_2.gap_ofset"], RIG, Origins(passed=["sensor_2.gap_ofset"]))
    wanted = {"followers": True, "markers": True, "watchdog": True}
    plans = planned(tmp_path, "rig", scenario=ROBOTS, vehicles=1, **wanted, **typed)
    told = [name for name, plan in plans.items() if typed.items() <= plan.parameters.items()]
    assert told == ["guard_1", "follower_1", "monitor_1"]


def test_a_section_for_guard_reaches_each_shield_and_the_follower(tmp_path):
    file = tmp_path / "p.yaml"
    file.write_text("guard: {ros__parameters: {gap_offset: 0.2}}")
    plans = planned(
        tmp_path, "rig", scenario=ROBOTS, mode="shield", params_file=file, followers=True
    )
    for name in ("guard_3", "follower"):
        copy = yaml.safe_load(Path(plans[name].files[0]).read_text())
        assert copy == {name: {"ros__parameters": {"gap_offset": 0.2}}}


@pytest.mark.parametrize(
    ("typed", "nodes"),
    [
        ({"scenario": ROBOTS, "guard": "shield"}, ["guard", "follower", "simulator"]),
        ({"scenario": ROBOTS, "guard": "shield", "external": True}, ["simulator"]),
        ({"scenario": ROBOTS, "guard": "off", "free_running": True}, ["follower", "simulator"]),
        ({"scenario": OVAL, "rviz": True}, ["guard", "follower", "monitor", "simulator"]),
        ({"scenario": OVAL, "guard": "off"}, ["simulator"]),
        ({"scenario": CARS, "free_running": True}, ["guard", "follower", "simulator"]),
    ],
)
def test_a_free_running_simulation_has_no_planner_and_no_simulated_clock(tmp_path, typed, nodes):
    plans = planned(tmp_path, "simulation", **typed)
    assert list(plans) == nodes
    assert not any("use_sim_time" in plan.parameters for plan in plans.values())


@pytest.mark.parametrize(
    ("file", "typed", "words"),
    [
        ("rig", {"mode": "shield", "planner": False, "vehicles": 1}, "needs certificate_file"),
        ("rig", {"mode": "shield", "scenario": ROBOTS, "state_dir": "x"}, "state_dir: a shield"),
        ("rig", {"scenario": PAPER, "watchdog": True}, "watchdog: it serves a shield"),
        ("rig", {"scenario": PAPER, "record": CONFIG}, "never overwritten"),
        ("rig", {"scenario": PAPER, "followers": True}, "followers: .* time_gap"),
        ("rig", {"planner": False, "vehicles": 1, "followers": True}, "followers: needs"),
        ("simulation", {"scenario": ROBOTS, "guard": "shield", "speed": 0}, "must be 1"),
        ("simulation", {"guard": "shield"}, "need time_gap"),
        ("simulation", {"scenario": CARS, "guard": "governor", "external": True}, "state"),
        ("replay", {"scenario": ROBOTS, "guard": "shield", "bag": "x"}, "replay --guard shield"),
        ("replay", {"scenario": ROBOTS, "guard": "shield"}, "external:=true"),
    ],
)
def test_what_a_shield_or_a_free_run_cannot_do_is_refused(tmp_path, file, typed, words):
    with pytest.raises(InputError, match=words):
        planned(tmp_path, file, **typed)
