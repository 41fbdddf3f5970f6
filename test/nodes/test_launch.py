"""The launch files, run by the real launch tools on the installed package."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from platoon_guard.model.scenario import load_scenario
from platoon_guard.model.sections import nested
from support.network import OK, Lane
from support.places import CARS, CONFIG, PAPER, ROOT, STORED
from support.problems import BOX_A, certificate_of
from support.waiting import until
from support.walk import needs_irsim, walk

pytest.importorskip("launch_ros", reason="launch_ros is not installed")

from ament_index_python.packages import PackageNotFoundError, get_package_prefix

RUN = """
import sys, launch
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource as Source
arguments = [word.split(":=") for word in sys.argv[2:]]
service = launch.LaunchService(noninteractive=True)
included = IncludeLaunchDescription(Source(sys.argv[1]), launch_arguments=arguments)
service.include_launch_description(launch.LaunchDescription([included]))
sys.exit(service.run())
"""


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """The installed package, or else the least that launch_ros needs to find this checkout's."""
    try:
        return get_package_prefix("platoon_guard")
    except (PackageNotFoundError, OSError):
        root = tmp_path_factory.mktemp("prefix")
    index, programs = root / "share/ament_index/resource_index/packages", root / "lib/platoon_guard"
    for folder in (index, programs):
        folder.mkdir(parents=True)
    (index / "platoon_guard").touch()
    for name in ("planner", "guard", "simulator", "follower", "monitor", "watchdog"):
        program = programs / f"{name}_node"
        program.write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -m platoon_guard.nodes.entry {name} "$@"\n'
        )
        program.chmod(0o755)
    return root


@pytest.fixture
def launched(net, prefix, tmp_path):
    @contextmanager
    def run(name, **arguments):
        log = tmp_path / f"{Path(name).stem}.log"
        env = os.environ | {"ROS_DOMAIN_ID": str(net.domain), "ROS_LOG_DIR": str(tmp_path)}
        for variable, path in (("AMENT_PREFIX_PATH", prefix), ("PYTHONPATH", ROOT)):
            env[variable] = os.pathsep.join(filter(None, [str(path), env.get(variable)]))
        words = [f"{key}:={value}" for key, value in arguments.items()]
        file = name if isinstance(name, Path) else ROOT / "launch" / f"{name}.launch.py"
        command = [sys.executable, "-u", "-c", RUN, file, *words]
        with (
            log.open("w") as out,
            subprocess.Popen(command, env=env, stdout=out, stderr=out, cwd=tmp_path) as child,
        ):
            try:
                yield child, log
            finally:
                child.send_signal(signal.SIGINT)
                child.wait(60)
                print(log.read_text())

    return run


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("simulation", {"guard": "false", "duration": 60}, "crash between vehicles 1 and 2"),
        ("simulation", {"guard": "true", "duration": 60}, "no crash, least gap 0.2492"),
        (
            "simulation",
            {"guard": "governor", "scenario": CARS, "attack": "adaptive", "duration": 40},
            "no crash",
        ),
        ("replay", {"bag": STORED / "attack.v1.mcap.zstd", "guard": "off"}, "6 s: crash"),
        ("replay", {"bag": STORED / "attack.v1.mcap.zstd", "namespace": "lab"}, "6 s: no crash"),
    ],
)
def test_a_launched_run_ends_by_itself_with_its_result(launched, name, arguments, words):
    with launched(name, speed=0, **arguments) as (child, log):
        assert child.wait(120) == 0
    assert words in log.read_text()
    assert "died" not in log.read_text()


@pytest.mark.parametrize(
    ("name", "arguments", "meant"),
    [
        ("simulation", {"attack": "bais"}, "bias"),
        ("simulation", {"atack": "bias"}, "attack"),
        ("replay", {"topic": "a"}, "topics"),
        ("rig", {"scenario": PAPER, "celing": 0.1}, "ceiling"),
    ],
)
def test_a_wrong_argument_is_named_before_any_node_starts(launched, name, arguments, meant):
    with launched(name, **arguments) as (child, log):
        assert child.wait(60) != 0
    assert f"did you mean {meant}?" in log.read_text()
    assert "process started" not in log.read_text()


def assert_fails_once(child, log, started):
    assert child.wait(60) == 1
    assert log.read_text().count("ended on a permanent error") == 1
    assert log.read_text().count("process started") == started


def test_an_unsafe_certificate_ends_the_rig_once(net, launched, tmp_path):
    document = json.loads(certificate_of(BOX_A).to_json())
    document["upper"] = [1.0, 0.9, 1.0]
    (tmp_path / "unsafe.json").write_text(json.dumps(document))
    with launched("rig", certificate_file="unsafe.json", guard_per_vehicle="true") as (child, log):
        assert_fails_once(child, log, started=3)
    assert "a refused certificate" in log.read_text()


def test_a_refused_type_ends_the_rig_once(launched):
    with launched("rig", scenario=PAPER, message_type="no_msgs/msg/Such") as (child, log):
        assert_fails_once(child, log, started=2)


def test_a_failed_node_fails_the_simulation(launched):
    with launched("replay", scenario=PAPER, bag="absent.csv") as (child, log):
        assert_fails_once(child, log, started=3)


INCLUDING = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource as Source
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    return LaunchDescription([
        DeclareLaunchArgument("model", default_value="burger"),
        DeclareLaunchArgument("autostart", default_value="false"),
        IncludeLaunchDescription(Source({rig!r}), launch_arguments={passed!r}),
        DeclareLaunchArgument("jerk_limit", default_value="theirs"),
        LogInfo(msg=["later: ", LaunchConfiguration("jerk_limit")]),
    ])
"""


def including(folder, **passed):
    file = folder / "robot.launch.py"
    rig = str(ROOT / "launch/rig.launch.py")
    file.write_text(INCLUDING.format(rig=rig, passed=list(passed.items())))
    return file


def test_an_including_file_keeps_its_own_arguments(net, launched, tmp_path):
    pinned = str(net.file(certificate_of(BOX_A)))
    file = including(tmp_path, certificate_file=pinned, pass_fields="header.stamp")
    with launched(file, model="waffle", ceiling=0.1) as (_, log):
        lane = Lane(net)
        until(lambda: lane.ask(9) == 0.1)
        assert "later: theirs" in log.read_text() and "not an argument" not in log.read_text()


def test_a_near_miss_in_an_including_file_is_refused(launched, tmp_path):
    with launched(including(tmp_path, scenario=str(PAPER), celing="0.1")) as (child, log):
        assert child.wait(60) == 1
    assert "did you mean ceiling?" in log.read_text()


def test_a_guard_of_one_vehicle_has_its_name_and_what_was_stored_for_guard(net, launched, tmp_path):
    (stored,) = STORED.glob("*state.v1*")
    (tmp_path / "guard.state.json").write_text(stored.read_text())
    (tmp_path / "rig.yaml").write_text("guard: {ros__parameters: {jerk_limit: -1}}")
    arguments = {"planner": "false", "vehicles": 2, "state_dir": tmp_path}
    with launched("rig", **arguments, params_file="rig.yaml") as (child, log):
        assert_fails_once(child, log, started=1)
    assert "jerk_limit: must be at least 0" in log.read_text()
    with launched("rig", **arguments):
        until(lambda: "guard_2" in net.node.get_node_names())
    assert (tmp_path / "guard_2.state.json").exists()


def test_the_rig_respawns_a_killed_guard_in_its_namespace(net, launched):
    with launched(
        "rig", scenario=PAPER, namespace="rig", guard_per_vehicle="true", ceiling="[0.1, 1, 1]"
    ) as (_, log):
        rear, middle = Lane(net, 1, prefix="rig/"), Lane(net, 2, prefix="rig/")
        until(lambda: rear.ask(9) == 0.1 and round(middle.ask(9), 3) == 0.221)
        for pid in re.findall(
            r"guard_node-\d+\]: process started with pid \[(\d+)", log.read_text()
        ):
            os.kill(int(pid), signal.SIGKILL)
        until(lambda: log.read_text().count("process started") == 7)
        until(lambda: rear.ask(9) == 0.1)
        assert "simulator" not in log.read_text()


def test_the_rig_with_a_pinned_certificate_starts_no_planner(net, launched):
    with launched("rig", certificate_file=net.file(certificate_of(BOX_A))) as (_, log):
        net.finding("guard: certificate", OK)
        assert Lane(net).ask(9) == 0.4
        assert log.read_text().count("process started") == 1


@needs_irsim
def test_the_deployment_pages_walk_with_the_real_launch_tools(
    launched, net, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)

    @contextmanager
    def launch(name, arguments):
        with launched(name, **arguments) as (child, log):
            yield child, log
        assert "died" not in log.read_text()

    walk(cli, net, launch, monkeypatch)


def test_the_shields_simulation_plays_a_v2v_attack_and_ends_by_itself(launched, tmp_path):
    scenario = load_scenario(CONFIG / "highway_shield.yaml").updated(
        {"model.vehicles": 3, "attack.start": 0}
    )
    (tmp_path / "cars.json").write_text(json.dumps(nested(scenario.given)))
    arguments = {"scenario": "cars.json", "guard": "shield", "attack": "bias", "duration": 1}
    with launched("simulation", **arguments) as (child, log):
        assert child.wait(120) == 0
    assert "Finished after 1 s: no crash" in log.read_text()
    assert "planner" not in log.read_text()
