"""The launch files, run by the real launch tools on the installed package."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from network import OK, Lane
from places import CARS, PAPER, ROOT, STORED
from problems import BOX_A, certificate_of
from waiting import until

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
    for name in ("planner", "guard", "simulator"):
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
        log = tmp_path / "launch.log"
        env = os.environ | {"ROS_DOMAIN_ID": str(net.domain), "ROS_LOG_DIR": str(tmp_path)}
        for variable, path in (("AMENT_PREFIX_PATH", prefix), ("PYTHONPATH", ROOT)):
            env[variable] = os.pathsep.join(filter(None, [str(path), env.get(variable)]))
        words = [f"{key}:={value}" for key, value in arguments.items()]
        command = [sys.executable, "-u", "-c", RUN, ROOT / "launch" / f"{name}.launch.py", *words]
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


def test_a_wrong_argument_is_named_before_any_node_starts(launched):
    with launched("simulation", attack="bais") as (child, log):
        assert child.wait(60) != 0
    assert "did you mean bias?" in log.read_text() and "process started" not in log.read_text()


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
