"""The follower node: the scenario's controller, from each vehicle's own sensors."""

import gc
import time
from collections.abc import Mapping
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage

from ...control.settings import declared_followers, follower_settings, sensor_periods
from ...errors import InputError
from ...model.scenario import Scenario, load_scenario
from ...model.time_units import nanoseconds
from ...safety.certificate import load_certificate
from ...safety.modes import implied_mode, mode_for
from ...wiring.sensors import sensor_keys
from ..domains import node_in_domain
from ..guard.shield.clocks import ShieldClock, SimulatedClock, SteadyClock
from ..inbox import Inbox, Route
from ..middleware import ANY_PUBLISHER, OK, Diagnostics, log
from ..parameters import declare_own
from ..private_rclpy import parameter_overrides
from ..process import Process
from ..scenario_parameters import overridden, scenario_overrides, warn_of_stretching
from .declarations import FOLLOWER_OWN, drives_the_actuator
from .lane import FollowerLane, Setup

REPORT_PERIOD = 1.0  # s


class Follower(Node):
    """A thread reads the sensors and drives. The executor reports."""

    EXECUTOR_THREADS = 1
    AVOIDS_SHARED_MEMORY = True  # behind a clamp it drives the actuator

    def __init__(self, process: Process) -> None:
        super().__init__("follower")
        scenario = overridden(_scenario_in(parameter_overrides(self)), scenario_overrides(self))
        if scenario.problem.leader is None:
            kind = scenario.problem.kind
            raise InputError(f"model.type: the follower drives time_gap, not {kind}")
        # Which sensors there are is the same for all followers.
        settings = declare_own(self, (*FOLLOWER_OWN, *sensor_keys(declared_followers(scenario)[0])))
        warn_of_stretching(self, scenario)
        mode = mode_for(scenario, settings["mode"], implied_mode(scenario))
        vehicles = _vehicles(scenario.problem.inputs, settings["vehicles"])
        domain = settings["input_domain_id"]
        is_own = domain == self.context.get_domain_id()
        self._untrusted = self if is_own else node_in_domain(self, domain, "follower_v2v")
        clock: ShieldClock = SteadyClock(longest_transit=1.0)
        routes: list[Route] = []
        if self.get_parameter("use_sim_time").value:
            clock = SimulatedClock(lead=float(sensor_periods(scenario).max()))
            routes.append((ClockMessage, "/clock", ANY_PUBLISHER, clock.take))
        setup = Setup(mode, scenario.problem.limits, settings, clock, self, self._untrusted)
        followers = follower_settings(scenario, mode)
        self._lanes = [FollowerLane(setup, followers[vehicle - 1]) for vehicle in vehicles]
        routes += [route for lane in self._lanes for route in lane.sensor_routes]
        self._sensors = Inbox(self, routes, with_time_sent=True)
        reader = self if drives_the_actuator(mode) else self._untrusted
        self._cacc = Inbox(reader, [lane.cacc_route for lane in self._lanes])
        self._interval = scenario.problem.plant.dt
        if not mode.guards_whole_demand:  # no guard repeats its demands to the actuator
            timeout = scenario.per_follower("shield.period", self._interval).min()
            self._interval = min(self._interval, float(timeout) / 2)
        self._stop = process.stop
        self._diagnostics = Diagnostics(self)
        self.create_timer(
            REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        log(self, OK, f"Driving vehicle {', '.join(map(str, vehicles))}, guard {mode.name}.")
        gc.freeze()  # a full collection of all that is imported would delay a demand
        self._thread = process.start_thread(self._run)

    def close(self) -> None:
        """Stop driving."""
        self._thread.join()
        for lane in self._lanes:
            lane.stop()
        if self._untrusted is not self:
            self._untrusted.context.try_shutdown()

    def _run(self) -> None:
        interval = nanoseconds(self._interval)
        due = time.monotonic_ns()
        while not self._stop.is_set():
            self._sensors.poll(due - time.monotonic_ns())
            now = time.monotonic_ns()
            if now >= due:
                for _ in range(ANY_PUBLISHER.depth):  # a flood of V2V costs no more than this
                    if not self._cacc.poll(0):
                        break
                for lane in self._lanes:
                    lane.drive()
                due = max(due + interval, now + interval // 2)

    def _report(self) -> None:
        self._diagnostics.publish([lane.finding() for lane in self._lanes])


def _scenario_in(given: Mapping[str, Any]) -> Scenario:
    scenario, certificate = (given.get(name) for name in ("scenario", "certificate_file"))
    if bool(scenario) == bool(certificate):
        raise InputError("scenario and certificate_file: give one of them")
    return (
        load_scenario(str(scenario)) if scenario else load_certificate(str(certificate)).scenario()
    )


def _vehicles(count: int, given: list[int] | None) -> list[int]:
    vehicles = given or list(range(1, count + 1))
    if max(vehicles) > count:
        raise InputError(f"vehicles: the followers are 1 to {count}, and {max(vehicles)} is none")
    if len(set(vehicles)) != len(vehicles):
        raise InputError("vehicles: name each vehicle once")
    return vehicles
