"""Runs the commands of the deployment page, as far as they need no real vehicle."""

import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest

from platoon_guard import load_scenario
from platoon_guard.model.sections import nested
from platoon_guard.nodes.entry import child_environment
from support.places import ROOT
from support.waiting import until

# The page's numbers are a real robot's. These leave room for a busy machine, and make a short run.
BUSY_OVAL = {
    "model.speed": 0.4,
    "model.headway": 2.0,
    "shield.delay": 0.4,
    "shield.period": 0.4,
    "simulation.delay": 0.02,
    "simulation.steering_delay": 0.02,
    "simulation.stop_time": 2.0,
}

needs_irsim = pytest.mark.skipif(find_spec("irsim") is None, reason="IR-SIM is not installed")


def commands():
    page = (ROOT / "docs" / "deployment.md").read_text("utf-8").replace("\\\n", "")
    return [shlex.split(line) for line in re.findall(r"^\$ (.*)", page, re.MULTILINE)]


def walk(cli, net, launch, monkeypatch):
    """``launch(name, arguments)`` is a context that gives a process and its log."""
    monkeypatch.setenv("ROS_DOMAIN_ID", str(net.domain))
    launched = {}
    with ExitStack() as running:
        for program, *words in commands():
            if program == "ros2":
                name = words[2].removesuffix(".launch.py")
                arguments = dict(word.split(":=") for word in words[3:])
                if "duration" in arguments:
                    arguments["duration"] = "4"
                launched[name] = running.enter_context(launch(name, arguments))
                continue
            if words[0] == "watch":
                _watch_the_robots(words)
                simulator, log = launched["simulation"]
                assert simulator.wait(60) == 0
                assert "Finished after 4 s: no crash" in log.read_text()
                running.close()
                continue
            result = cli(*words)
            # On a busy machine, the audit may rightly find an output or the vehicles late.
            assert result.status in ((0, 1) if words[0] == "audit" else (0,)), result
            if words[0] == "init":
                _make_room(Path(words[-1]))
    assert set(launched) == {"simulation", "rig"}
    assert "NO CRASH" in result.out, result.out
    assert "/vehicle_1/demand_safe" in result.out and "/vehicle_2/scan" in result.out


def _watch_the_robots(words):
    table = Path("watched")
    command = [sys.executable, "-m", "platoon_guard", *words]
    with (
        table.open("w") as out,
        subprocess.Popen(command, stdout=out, env=child_environment()) as child,
    ):
        try:
            until(lambda: re.search(r"(^\d +shield .* m/s\n){2}", table.read_text(), re.MULTILINE))
        finally:
            child.send_signal(signal.SIGINT)
    assert child.returncode == 0


def _make_room(file):
    file.write_text(json.dumps(nested(load_scenario(file).updated(BUSY_OVAL).given)))
