"""A sealed network in which each vehicle has a network namespace, and V2V can be spoilt.

                 the test's own namespace
    wire_1 ... wire_n      radio_1 ... radio_n, joined by `Radio`
       |          |           |           |
    vehicle 1: wire, radio    vehicle n: wire, radio

A wire stands for a vehicle's own sensors and actuators: it loses nothing, and leads only to the
test. From one vehicle to another there is only the radio. Nothing leads outside.

Not every kernel has netem, so `Radio` loses and delays the Ethernet frames itself.
"""

import functools
import heapq
import json
import multiprocessing
import os
import random
import select
import shutil
import socket
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

import pytest

from platoon_guard.nodes.entry import child_environment
from support.network import Network
from support.waiting import until

# When the first process of a PID namespace ends, the kernel ends all others, and with them go
# their network namespaces and links. So nothing is left behind, even after a kill.
SEAL = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
ENVIRONMENT = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "ROS_LOCALHOST_ONLY": "0",
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would pass the radio by
}

_EVERY_PROTOCOL = 3  # ETH_P_ALL
_IPV4 = b"\x08\x00"


def hindrance():
    """Say why no sealed network can be made here, if so."""
    if os.geteuid() != 0:
        return "making network namespaces needs root"
    if missing := [tool for tool in ("ip", "unshare", "nsenter") if not shutil.which(tool)]:
        return f"needs {', '.join(missing)}, from iproute2 and util-linux"
    trial = [*SEAL, "ip", "link", "add", "name", "one", "type", "veth", "peer", "name", "two"]
    result = subprocess.run(trial, capture_output=True, text=True)
    return f"cannot make namespaces and veth pairs: {result.stderr}" if result.returncode else ""


def run_sealed(function, folder, timeout=150):
    """Call a module's function with a folder, in a sealed network, and return what it prints."""
    file = Path(function.__code__.co_filename)
    script = (
        f"import inspect, pathlib, sys, {file.stem} as module; "
        f"inspect.unwrap(module.{function.__name__})(pathlib.Path(sys.argv[1]))"
    )
    env = child_environment() | ENVIRONMENT | {"ROS_LOG_DIR": str(folder)}
    env["PYTHONPATH"] += f"{os.pathsep}{file.parent}{os.pathsep}{Path(__file__).parents[1]}"
    command = [*SEAL, sys.executable, "-c", script, str(folder)]
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=timeout)
    assert result.returncode == 0, f"{result.stdout}\n{result.stderr}"
    return result.stdout


def sealed(test):
    """Make a test, which takes ``tmp_path``, run in a sealed network."""

    @functools.wraps(test)
    def outside(tmp_path):
        if reason := hindrance():
            pytest.skip(reason)
        print(run_sealed(test, tmp_path))

    return outside


class Radio:
    """A switch between the vehicles' radios. Each frame is lost or delayed on its own."""

    def __init__(self, vehicles):
        self._vehicles = vehicles
        context = multiprocessing.get_context("fork")
        self._loss = context.RawValue("d", 0.0)
        self._delay = context.RawValue("d", 0.0)
        self._cut_off = context.RawArray("b", max(vehicles) + 1)
        self._frames = context.RawValue("q", 0)
        self._lost = context.RawValue("q", 0)
        context.Process(target=self._switch, daemon=True).start()

    def spoil(self, loss, delay):
        """Lose this share of the frames, and delay the others by this many seconds."""
        self._loss.value = loss
        self._delay.value = delay
        self._frames.value = self._lost.value = 0

    def partition(self, *vehicles):
        """Let these vehicles hear nobody, and nobody hear them. Reconnect all others."""
        for vehicle in self._vehicles:
            self._cut_off[vehicle] = vehicle in vehicles

    @property
    def share_lost(self):
        """Of the frames since `spoil`, apart from those that a partition stopped."""
        return self._lost.value / self._frames.value

    def _switch(self):
        ports = {}
        for vehicle in self._vehicles:
            port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_EVERY_PROTOCOL))
            port.bind((f"radio_{vehicle}", 0))
            ports[port] = vehicle
        chance = random.Random(0)
        order = count()
        in_flight = []
        while True:
            wait = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
            for source in select.select(list(ports), [], [], wait)[0]:
                frame = _without_checksum(source.recv(65_535))
                for target, vehicle in ports.items():
                    addressed = frame[0] & 1 or frame[5] == vehicle  # to a group, or to it
                    cut = self._cut_off[vehicle] or self._cut_off[ports[source]]
                    if target is source or cut or not addressed:
                        continue
                    self._frames.value += 1
                    if chance.random() < self._loss.value:
                        self._lost.value += 1
                        continue
                    due = time.monotonic() + self._delay.value
                    heapq.heappush(in_flight, (due, next(order), target, frame))
            while in_flight and in_flight[0][0] <= time.monotonic():
                _, _, target, frame = heapq.heappop(in_flight)
                target.send(frame)


def _without_checksum(frame):
    """Clear UDP's optional checksum. A veth leaves it unfinished, for hardware that it lacks."""
    is_udp = frame[12:14] == _IPV4 and frame[23] == socket.IPPROTO_UDP
    if not is_udp or int.from_bytes(frame[20:22], "big") & 0x1FFF:  # a later fragment has none
        return frame
    at = 14 + 4 * (frame[14] & 15) + 6
    return frame[:at] + bytes(2) + frame[at + 2 :]


class VehicleNetwork(Network):
    """A `Network` whose probe is at the far end of every wire. Use it under `sealed`."""

    def __init__(self, folder, vehicles):
        super().__init__(folder)
        assert os.getpid() == 1, "not in a sealed network"
        assert not _ip(None, "link show up"), "not in a network namespace of its own"
        _ip(None, "link set lo up")
        self._holders = {vehicle: _new_namespace() for vehicle in vehicles}
        for i, holder in self._holders.items():
            _ip(
                None,
                f"link add name wire_{i} type veth peer name wire netns {holder}",
                f"link add name radio_{i} type veth peer name radio netns {holder}",
                f"address add 10.1.{i}.1/24 dev wire_{i}",
                f"link set wire_{i} up",
                f"link set radio_{i} up",
            )
            _ip(
                holder,
                f"link set radio address 02:00:00:00:00:{i:02x}",
                f"address add 10.1.{i}.2/24 dev wire",
                f"address add 10.2.0.{i}/24 dev radio",
                *(f"link set {link} up" for link in ("lo", "wire", "radio")),
            )
        for holder in (None, *self._holders.values()):  # DDS looks for links only when it starts
            until(lambda holder=holder: "DOWN" not in _ip(holder, "link show up"))
        self.radio = Radio(list(vehicles))

    def run(self, vehicle, name, *arguments):
        """Start Python in a vehicle's namespace, or with None in the test's."""
        log = self.folder / f"{name}_{next(self._numbers)}.log"
        with log.open("wb") as file:
            child = subprocess.Popen(
                [*_entering(self._holders.get(vehicle)), sys.executable, *map(str, arguments)],
                env=os.environ | {"ROS_DOMAIN_ID": str(self.domain)},
                stdout=file,
                stderr=file,
            )
        child.log = log
        self._children.append(child)
        return child

    def start(self, name, on=None, **parameters):
        """Start a node on a vehicle."""
        values = {key.replace("__", "."): value for key, value in parameters.items()}
        file = self.folder / f"{name}_{next(self._numbers)}.yaml"
        file.write_text(json.dumps({"/**": {"ros__parameters": values}}, default=str))
        entry = ["-m", "platoon_guard.nodes.entry", name]
        return self.run(on, name, *entry, "--ros-args", "--params-file", file)


def _new_namespace():
    """Return the number of a process that holds a new network namespace open."""
    holder = subprocess.Popen(["unshare", "--net", "sleep", "infinity"]).pid
    until(lambda: os.readlink(f"/proc/{holder}/ns/net") != os.readlink("/proc/self/ns/net"))
    return holder


def _entering(holder):
    return [] if holder is None else ["nsenter", f"--net=/proc/{holder}/ns/net"]


def _ip(holder, *commands):
    command = [*_entering(holder), "ip", "-batch", "-"]
    text = "\n".join(commands) + "\n"
    return subprocess.run(command, input=text, text=True, check=True, stdout=subprocess.PIPE).stdout
