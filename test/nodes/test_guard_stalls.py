"""No terminal, pipe, disk, listener or clock holds up a guard's commands."""

import os
import pty
import re
import select
import signal
import statistics
import subprocess
import termios
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest
from builtin_interfaces.msg import Time
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from platoon_guard import plan
from platoon_guard.nodes.middleware import time_of
from support.namespaces import sealed
from support.network import LATCHED, WARN, Lane, Network
from support.problems import BOX_A, certificate_of, platoon
from support.shield_rig import PATIENT, Car, certificate, shield
from support.waiting import until


def stopped_terminal():
    """Return both ends of a terminal, and a function that presses Ctrl-Q."""
    keyboard, screen = pty.openpty()
    assert termios.tcgetattr(screen)[0] & termios.IXON
    os.write(keyboard, b"\x13")
    until(lambda: not select.select([], [screen], [], 0)[1])
    return keyboard, screen, lambda: os.write(keyboard, b"\x11")


def full_pipe():
    outlet, inlet = os.pipe()
    os.set_blocking(inlet, False)
    with suppress(BlockingIOError):
        while True:
            os.write(inlet, b".")
    os.set_blocking(inlet, True)
    return outlet, inlet, lambda: None


def pinned_clamp(net):
    return {"certificate_file": net.file(certificate_of(BOX_A)), "command_timeout": 600}


@pytest.mark.parametrize(
    ("mode", "blocked"),
    [("shield", stopped_terminal), ("clamp", full_pipe), ("governor", stopped_terminal)],
)
def test_a_blocked_log_stops_no_output_and_loses_no_line(net, mode, blocked):
    reader, writer, resume = blocked()
    parameters = pinned_clamp(net) | {"mode": mode}
    if mode == "shield":
        parameters = PATIENT | {"certificate_file": net.file(certificate()), "vehicles": 1}
    elif mode == "governor":
        parameters["certificate_file"] = net.file(plan(platoon(governor__enabled=True)))
    guard = net.start_on(writer, "guard", **parameters)
    heard = Car(net).heard if mode == "shield" else Lane(net).heard
    until(lambda: heard)
    assert not net.transition("configure")  # rcl itself writes about this, from C
    assert net.transition("deactivate")
    net.finding("guard: vehicle_1", WARN, "inactive")
    assert net.transition("activate")
    seen = len(heard)
    until(lambda: len(heard) > seen + 2)
    net.logged(guard, "No transition matching")

    resume()
    shown = bytearray()
    os.set_blocking(reader, False)

    def is_shown():
        with suppress(BlockingIOError):
            shown.extend(os.read(reader, 2**16))
        return b"No transition matching" in shown

    until(is_shown)
    os.close(reader)
    os.close(writer)


def test_a_disk_that_never_answers_stops_no_output_and_no_ending(net):
    """Opening a pipe that nobody reads waits for ever, as a hung disk does."""
    state = net.folder / "state.json"
    guard = net.start_on(
        subprocess.DEVNULL,
        "guard",
        before=lambda: os.mkfifo(net.folder / f"guard_node_{os.getpid()}.log"),
        state_file=state,
        command_timeout=600,
    )
    lane = Lane(net)
    certificates = net.publisher(String, "platoon/certificate", LATCHED)
    certificates.publish(String(data=certificate_of(BOX_A).to_json()))
    until(lambda: lane.ask(9) == 0.4)
    state.unlink()
    os.mkfifo(state)
    certificates.publish(String(data=certificate_of([0.2, 0.05, 0.05]).to_json()))
    until(lambda: lane.ask(9) == 0.2)
    assert lane.ask(0.1) == 0.1
    guard.send_signal(signal.SIGTERM)
    lane.wait_for(0.0)
    state.read_bytes()
    assert guard.wait(60) == 0


def test_a_client_that_cannot_hear_its_answers_stops_no_output(net):
    """A service would wait 0.1 s for it, so that at most one output came between two requests."""
    guard = shield(net, certificate(shield__period=0.03))
    heard = Car(net).heard
    deaf = net.node.create_client(GetParameters, "guard/get_parameters", qos_profile=LATCHED)
    until(
        lambda: (
            deaf.call_async(GetParameters.Request()) and "send response" in guard.log.read_text()
        )
    )
    for _ in range(30):
        deaf.call_async(GetParameters.Request())
    seen = len(heard)
    until(lambda: len(heard) > seen + 20)
    stamps = [time_of(message.header.stamp) for message in heard[seen:]]
    assert statistics.median(b - a for a, b in pairwise(stamps)) < 10**8
    assert net.get("guard", "mode").string_value == "shield"


def shared_memory_of(child):
    return re.findall(r"/dev/shm/\S*fast\S*", Path(f"/proc/{child.pid}/maps").read_text())


def test_it_keeps_off_shared_memory_unless_its_user_chooses_otherwise(net):
    guard = net.start("guard", vehicles=[1], **pinned_clamp(net))
    chosen = {"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}
    other = net.start_on(subprocess.DEVNULL, "guard", chosen, vehicles=2, **pinned_clamp(net))
    for lane in (Lane(net), Lane(net, 2)):
        until(lambda lane=lane: lane.ask(0.01) == 0.01)
    assert shared_memory_of(guard) == []
    assert "Shared memory" not in guard.log.read_text()
    assert shared_memory_of(other)
    net.logged(other, "since FASTDDS_BUILTIN_TRANSPORTS is set")


@sealed
def test_the_transport_reaches_no_further_than_its_user_asked(tmp_path):
    for words in ("link add name wire type veth peer name end", "addr add 10.0.0.1/24 dev wire"):
        subprocess.run(["ip", *words.split()], check=True)
    for link in ("lo", "wire", "end"):
        subprocess.run(["ip", "link", "set", link, "up"], check=True)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    del os.environ["FASTDDS_BUILTIN_TRANSPORTS"]

    def hears_multicast():
        return "0100FFEF" in Path("/proc/net/igmp").read_text()  # DDS's group, 239.255.0.1

    with Network(tmp_path) as net:
        net.start("guard", **pinned_clamp(net))
        assert Lane(net).ask(9) == 0.4
        assert not hears_multicast()

        unread = {"SKIP_DEFAULT_XML_FILE": "1", "ROS_DOMAIN_ID": "0"}
        wide = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DOMAIN_ID": "1"}
        for environment in (unread, wide):
            guard = net.start_on(subprocess.DEVNULL, "guard", environment, **pinned_clamp(net))
            net.logged(guard, "Bounds in force")
            assert hears_multicast() == (environment is wide)
        assert shared_memory_of(guard) == []


@pytest.mark.parametrize("mode", ["clamp", "shield"])
def test_a_clock_that_holds_no_time_is_ignored(net, mode):
    parameters = pinned_clamp(net)
    if mode == "shield":
        parameters = PATIENT | {"certificate_file": net.file(certificate()), "vehicles": [1]}
    nodes = [net.start("guard", use_sim_time=True, **parameters)]
    if mode == "clamp":
        nodes.append(net.start("planner", use_sim_time=True))
    heard = Car(net).heard if mode == "shield" else Lane(net).heard
    clock = net.publisher(Clock, "/clock")

    def stamped(second):
        """Say whether every node and the output have been seen to take this time."""
        clock.publish(Clock(clock=Time(sec=second)))
        names = {
            array.status[0].hardware_id
            for array in list(net.diagnostics)
            if array.header.stamp.sec == second
        }
        return len(names) == len(nodes) and heard and heard[-1].header.stamp.sec == second

    until(lambda: heard)  # a shield sends only once while /clock stays at one time
    until(lambda: stamped(5))
    for bad in (Time(sec=2**31 - 1, nanosec=2**32 - 1), Time(sec=-1)):
        seen = len(net.diagnostics)
        until(
            lambda bad=bad, seen=seen: (
                clock.publish(Clock(clock=bad)) or len(net.diagnostics) > seen + 2 * len(nodes)
            )
        )
    clock.publish(b"\x00\x01\x00\x00")
    until(lambda: stamped(6))
    assert {time_of(message.header.stamp) for message in heard} <= {0, 5 * 10**9, 6 * 10**9}
