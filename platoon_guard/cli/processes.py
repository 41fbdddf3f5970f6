"""The nodes as child processes, where ``ros2 launch`` is not installed."""

import ctypes
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import InputError
from ..model.scenario import Scenario
from ..nodes.entry import INSTALL_ROS, child_environment
from ..safety.modes import Mode

START_LIMIT = 180.0  # s for the nodes to plan, check and find each other

_DOMAINS = range(20, 101)
_PR_SET_PDEATHSIG = 1


def require_ros() -> None:
    """Say what to install if there is no rclpy."""
    if find_spec("rclpy") is None:
        raise InputError(f"the nodes need rclpy, which is not installed. {INSTALL_ROS}")


@contextmanager
def free_domain() -> Iterator[int]:
    """Reserve a DDS domain that nothing on this machine uses.

    A domain's first participant binds port 7410 + 250 d. Its last port is held as the reservation.
    """
    offset = secrets.randbelow(len(_DOMAINS))
    for domain in (*_DOMAINS[offset:], *_DOMAINS[:offset]):
        with socket.socket(type=socket.SOCK_DGRAM) as held:
            try:
                held.bind(("127.0.0.1", 7649 + 250 * domain))
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", 7410 + 250 * domain))
            except OSError:
                continue
            yield domain
            return
    raise InputError("ROS_DOMAIN_ID: no free domain was found; set one")


def local_environment(domain: int | str) -> dict[str, str]:
    """Return the variables that keep ROS on this machine, in one domain."""
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    if os.environ.get("ROS_DISTRO") == "humble":
        local["ROS_LOCALHOST_ONLY"] = "1"
    return local | {"ROS_DOMAIN_ID": str(domain)}


def start_node(
    name: str, parameters: Mapping[str, Any], folder: Path, domain: int | str
) -> "subprocess.Popen[bytes]":
    """Start a node that ends with this process. Its parameters and its log go in ``folder``."""
    file = folder / f"{name}.yaml"
    file.write_text(
        json.dumps({"/**": {"ros__parameters": parameters}}, ensure_ascii=False), "utf-8"
    )
    env = child_environment() | local_environment(domain) | {"ROS_LOG_DIR": str(folder)}
    command = [sys.executable, "-m", "platoon_guard.nodes.entry", name]
    prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: None)
    with open(folder / f"{name}.log", "wb") as log:
        return subprocess.Popen(
            [*command, "--ros-args", "--params-file", str(file)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=env,
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )


def stop_node(child: "subprocess.Popen[bytes]") -> None:
    """Ask a node to stop, and kill it if it does not."""
    child.terminate()
    with suppress(subprocess.TimeoutExpired):
        child.wait(30)
    child.kill()
    child.wait()


def run_nodes(
    scenario: Scenario, mode: Mode, simulator: Mapping[str, Any], alone: bool = False
) -> dict[str, Any]:
    """Run the simulator to its end, ``alone`` or with its nodes, and return its result."""
    from ..nodes.launch.plans import plans_around, scenario_file

    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="platoon_guard_")))
        result = folder / "result.json"
        files = {"scenario": scenario_file(scenario, folder), "result_file": str(result)}
        plans = plans_around({**simulator, **files, "stop_when_done": True}, scenario, mode, folder)
        plans = plans[-1:] if alone else plans
        domain = os.environ.get("ROS_DOMAIN_ID") or stack.enter_context(free_domain())
        names = ", ".join(plan.kind for plan in plans)
        print(f"Running {names} in ROS_DOMAIN_ID={domain}, guard {mode.name}.", file=sys.stderr)
        children = {}
        for plan in plans:
            children[plan.kind] = start_node(plan.kind, plan.parameters, folder, domain)
            stack.callback(stop_node, children[plan.kind])
        _wait(children, folder)
        return json.loads(result.read_text())


def _wait(children: Mapping[str, "subprocess.Popen[bytes]"], folder: Path) -> None:
    def log(name: str) -> str:
        return (folder / f"{name}.log").read_text(errors="replace").strip()

    deadline = time.monotonic() + START_LIMIT
    while not (children["simulator"].poll() == 0 and (folder / "result.json").exists()):
        for name, child in children.items():
            if child.returncode is not None or (name != "simulator" and child.poll() is not None):
                raise InputError(
                    f"the {name} ended with status {child.returncode}: {log(name)[-600:]}"
                )
        if time.monotonic() > deadline and "Running" not in log("simulator"):
            logs = "\n".join(log(name)[-400:] for name in children)
            raise InputError(f"the nodes did not start within {START_LIMIT:g} s:\n{logs}")
        time.sleep(0.05)
