"""The shield's way from a demand to an output.

On the demands' thread, `_receive` answers each. The sensors' thread also hears an operator, and
publishes whenever no demand has. The first holds the lock for one decision at a time, so a flood of
demands starves none of these.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock

from ....errors import InputError, listed
from ....model.time_units import nanoseconds
from ....safety.shield.arrivals import usual_timeout
from ...clocks import ShieldClock, SimulatedClock, SteadyClock
from ...inbox import Inbox
from ...middleware import OK, Diagnostic, log
from ...parameters import given_value, served
from ...platoon_terms import load_terms
from ...process import Process
from ...sensors import SensorReader
from ..declarations import GUARD_KEYS
from ..path import CommandPath
from .changes import TermsInForce
from .report import VehicleReport
from .start_up import log_notices, refuse_missing_parts, refuse_shared_topics, shield_keys
from .vehicle import Vehicle

LONGEST_WAIT = 0.05  # s
SHORTEST_WAIT = 1e-3  # s: a simulated clock may stand just short of an output's time


class ShieldPath(CommandPath):
    """Each vehicle's `VehicleGuard` decides."""

    def __init__(self, node: Any, process: Process) -> None:
        platoon = load_terms(given_value(node, GUARD_KEYS["certificate_file"]))
        followers = platoon.followers
        super().__init__(node, process, shield_keys(followers))
        settings = self.settings
        refuse_missing_parts(settings, followers[1])
        terms = {n: followers[n] for n in served(settings["vehicles"], len(followers))}
        self.others = [number for number in followers if number not in terms]

        self._sensors = Inbox(node, with_time_sent=True)
        slowest = max(each.longest_sensor_period for each in terms.values())
        self._clock: ShieldClock = SteadyClock(settings["sensor_timeout"] or usual_timeout(slowest))
        if node.get_parameter("use_sim_time").value:
            self._clock = SimulatedClock(lead=min(each.period for each in terms.values()))
            self._sensors.listen(Clock, "/clock", partial(self._hear_clock, self._clock))

        self._vehicles = [Vehicle(node, settings, *each, self._clock) for each in terms.items()]
        refuse_shared_topics(self._vehicles, settings)
        self._subscribe()
        self._reports = [VehicleReport(vehicle, settings) for vehicle in self._vehicles]
        self._terms = TermsInForce(node, platoon, self._vehicles, self._lock)
        self._changed_vehicles: list[int] = settings["changed_vehicles"] or []
        self._turns = [partial(self._commands.poll, nanoseconds(LONGEST_WAIT)), self._serve_sensors]
        if followers[1].field is not None:
            from .field_markers import draw_fields

            draw_fields(node, self._vehicles, self._lock)
        log_notices(node, self._vehicles, settings)

    def _subscribe(self) -> None:
        demands, own = self._commands, self._sensors
        for vehicle in self._vehicles:
            self.graph.outputs.append(vehicle.publisher)
            receive = partial(self._receive, vehicle, False)
            demands.listen(vehicle.codec.kind, vehicle.demand_topic, receive)
            for sensor in vehicle.sensors:
                sense = partial(self._sense, vehicle, sensor)
                own.listen(sensor.kind, sensor.stream.topic, sense, rationed=sensor.may_lie)
        self.graph.add_inputs(demands.node, demands.subscriptions, trusted=False)
        self.graph.add_inputs(own.node, own.subscriptions, trusted=True)
        for vehicle in self._vehicles:
            if vehicle.manual_topic:
                receive = partial(self._receive, vehicle, True)
                operators = own.listen(vehicle.codec.kind, vehicle.manual_topic, receive)
                self.graph.add_inputs(own.node, [operators], trusted=False)  # they may be many

    def _receive(self, vehicle: Vehicle, by_operator: bool, raw: bytes, sent: int = 0) -> None:
        demand = vehicle.codec.demand_in(raw)
        with self._lock:
            if self.active:
                vehicle.answer(demand, by_operator)

    # The sensors' thread.

    def _serve_sensors(self) -> None:
        """Publish each output that is due, and listen until the next is."""
        with self._lock:
            waits = [vehicle.keep_sending() for vehicle in self._vehicles if self.active]
        self._sensors.poll(nanoseconds(max(SHORTEST_WAIT, min([LONGEST_WAIT, *waits]))))

    def _sense(self, vehicle: Vehicle, sensor: SensorReader, raw: bytes, sent: int) -> None:
        reading = sensor.read(raw, sent)
        if reading is not None:
            with self._lock:
                vehicle.sense(sensor, reading)

    def _hear_clock(self, clock: SimulatedClock, raw: bytes, sent: int) -> None:
        with self._lock:
            clock.take(raw, sent)
            for vehicle in self._vehicles:
                vehicle.catch_up()

    # What the node asks, from the executor's thread.

    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping sends full braking first."""
        with self._lock:
            was_active, self.active = self.active, active
            if active and not was_active:
                for vehicle in self._vehicles:
                    vehicle.start()
            if was_active and not active:
                for vehicle in self._vehicles:
                    vehicle.stop()
                for report in self._reports:
                    report.snapshot()  # it keeps the longest silence
                    report.vehicle.start_afresh()

    def change(self, changes: Mapping[str, Any]) -> None:
        """Take new terms, even from a file of the same name, and an operator's words."""
        is_simulated = isinstance(self._clock, SimulatedClock)
        if changes.get("use_sim_time", is_simulated) != is_simulated:
            raise InputError("use_sim_time: a shield cannot change its clock; restart the guard")
        cleared = changes.get("clear_blind_zone", [])
        if unknown := set(cleared) - set(self.settings["vehicles"]):
            raise InputError(f"clear_blind_zone: this guard does not serve vehicle {min(unknown)}")
        changed_vehicles = changes.get("changed_vehicles", self._changed_vehicles)
        if "certificate_file" in changes:
            platoon = load_terms(changes["certificate_file"])
            self._terms.change(platoon, changed_vehicles, self.active)
            changed_vehicles = []  # the word was about this certificate only
        self._changed_vehicles = changed_vehicles
        if cleared:
            with self._lock:
                for vehicle in self._vehicles:
                    if vehicle.number in cleared:
                        vehicle.guard.clear_blind_zone()
            log(self._node, OK, f"An operator cleared the blind zone of vehicle {listed(cleared)}.")

    def findings(self) -> list[Diagnostic]:
        """Report on the certificate, and on each vehicle."""
        findings = [self._terms.finding()]
        for report in self._reports:
            with self._lock:
                snapshot = report.snapshot()
            findings.append(report.finding(*snapshot, self.active))
        return findings
