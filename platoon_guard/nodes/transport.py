"""Keeping Fast DDS from stalling a node on account of a peer.

On one computer, Fast DDS passes messages under locks that sender and receiver share. If a receiver
is paused or killed while it holds one, the sender waits a second for that lock to time out. Over
UDP there is no such lock, and a full socket drops a message instead of waiting.

A service also waits a tenth of a second for a client that it has not yet discovered, as over a
lossy radio, and rclpy holds the interpreter's lock meanwhile. `LateAnswers` does that waiting.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rclpy.utilities import get_rmw_implementation_identifier

_DISCOVERY = 0.1  # s

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
_PROFILES = "FASTDDS_DEFAULT_PROFILES_FILE"
_OLDER_PROFILES = "FASTRTPS_DEFAULT_PROFILES_FILE"  # before Kilted, whose rclpy is version 9
_USERS_VARIABLES = (_TRANSPORTS, _PROFILES, _OLDER_PROFILES, "ROS2_EASY_MODE")
_USERS_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")

_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
      <non_blocking_send>true</non_blocking_send>
      {transport}
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="without_shared_memory" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      {discovery}
    </rtps>
  </participant>
  <data_writer profile_name="service">
    <qos><reliability>
      <kind>RELIABLE</kind>
      <max_blocking_time><sec>0</sec><nanosec>1000000</nanosec></max_blocking_time>
    </reliability></qos>
  </data_writer>
</profiles>
"""

# Under the range LOCALHOST, rmw_fastrtps adds shared memory whatever a profile says. These are its
# other settings for that range: no multicast, and announcements to this computer alone.
_ON_LOCALHOST = {
    "transport": "<maxInitialPeersRange>32</maxInitialPeersRange>",
    "discovery": """<builtin>
        <metatrafficUnicastLocatorList><locator/></metatrafficUnicastLocatorList>
        <initialPeersList>
          <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
        </initialPeersList>
      </builtin>""",
}


class LateAnswers:
    """Holds back services' answers until their clients are discovered. Requests act at once."""

    def __init__(self, services: Iterable[Any]) -> None:
        self._waiting: deque[tuple[float, Callable[[], None]]] = deque()
        for service in services:
            service.send_response = partial(self._hold, service.send_response)

    def _hold(self, send: Callable[..., None], response: Any, header: Any) -> None:
        self._waiting.append((time.monotonic() + _DISCOVERY, partial(send, response, header)))

    def send_due(self) -> None:
        """Send the answers that have waited long enough."""
        while self._waiting and self._waiting[0][0] <= time.monotonic():
            self._waiting.popleft()[1]()


@contextmanager
def without_shared_memory() -> Iterator[str]:
    """Let the process's first node, if it is made inside, use UDP alone.

    Yields a warning if shared memory may stay in use. A user's own choice is never overridden.
    """
    if not get_rmw_implementation_identifier().startswith("rmw_fastrtps"):
        yield ""
        return
    with ExitStack() as stack:
        obstacle = _obstacle(os.environ)
        if not obstacle:
            try:
                folder = stack.enter_context(TemporaryDirectory(prefix="platoon_guard_"))
                stack.enter_context(_environment(_profile_in(Path(folder))))
            except OSError as error:
                obstacle = f"no profile can be written: {error}"
        yield obstacle and (
            f"Shared memory may be in use, since {obstacle}. "
            "A paused listener can then stall this node for a second."
        )


def _is_local(environment: Mapping[str, str]) -> bool:
    """Say whether discovery is limited to this computer. rcl takes an unknown range for that."""
    if environment.get("ROS_LOCALHOST_ONLY") == "1":
        return True
    has_ranges = environment.get("ROS_DISTRO") != "humble"
    return has_ranges and environment.get(_RANGE, "") not in ("", "SUBNET", "SYSTEM_DEFAULT", "OFF")


def _obstacle(environment: Mapping[str, str]) -> str:
    for name in _USERS_VARIABLES:
        value = environment.get(name)
        if value and (name, value) != (_TRANSPORTS, "UDPv4"):  # that asks for what is done here
            return f"{name} is set"
    for name in _USERS_FILES:
        if Path(name).exists():
            return f"{name} is in the working directory"
    if environment.get("ROS_LOCALHOST_ONLY") == "1":
        return "ROS_LOCALHOST_ONLY always adds it"
    if _is_local(environment) and environment.get("ROS_STATIC_PEERS"):
        return "the range LOCALHOST with ROS_STATIC_PEERS always adds it"
    return ""


def _profile_variables() -> list[str]:
    """Name the variable from which this ROS reads a profile, or both if its version is unknown."""
    try:
        return [_OLDER_PROFILES if int(version("rclpy").partition(".")[0]) < 9 else _PROFILES]
    except PackageNotFoundError:
        return [_OLDER_PROFILES, _PROFILES]


def _profile_in(folder: Path) -> dict[str, str]:
    """Write the profile, and return the variables that put it in force."""
    file = folder / "udp.xml"
    variables = dict.fromkeys(_profile_variables(), str(file))
    if not _is_local(os.environ):
        file.write_text(_PROFILE.format(transport="", discovery=""))
        return variables
    file.write_text(_PROFILE.format(**_ON_LOCALHOST))
    # The built-in transport counts only if the profile fails to load. Nothing then leaves the host.
    return variables | {_RANGE: "SYSTEM_DEFAULT", _TRANSPORTS: "SHM"}


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
