"""The command path in shield mode: each whole demand is limited by its vehicle's own sensors.

The demands' thread runs `_serve_demands`, and `_receive` answers each. The sensors' thread runs
`_serve_sensors`, which also hears an operator, and publishes whenever no demand has. The first
holds the lock for one decision at a time, so a flood of demands starves none of these.
"""

import threading
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock

from ....errors import InputError, listed
from ....model.time_units import nanoseconds
from ....safety.shield.arrivals import usual_timeout
from ...inbox import Inbox, Route
from ...middleware import ANY_PUBLISHER, OK, Diagnostic, log
from ...process import Process
from ...sensors import Sensor
from ..graph import has_watchdog
from ..shield.clocks import ShieldClock, SimulatedClock, SteadyClock
from ..shield.demands import DemandReader
from ..shield.report import VehicleReport
from ..shield.start_up import refuse_shared_topics, served, start_up_notices
from ..shield.terms import load_terms
from ..shield.terms_in_force import TermsInForce
from ..shield.vehicle import Vehicle
from .interface import CommandPath, Input

LONGEST_WAIT = 0.05  # s
SHORTEST_WAIT = 1e-3  # s: a simulated clock may stand just short of an output's time
STALLED_CLOCK = 1.0  # s without /clock, after which that is reported


class ShieldPath(CommandPath):
    """Demands come from ``input_node``. Sensors and outputs belong to ``node``."""

    def __init__(self, node: Any, input_node: Any, settings: Mapping[str, Any]) -> None:
        super().__init__(node, input_node, settings)
        platoon = load_terms(settings["certificate_file"])
        terms = served(settings["vehicles"], platoon)
        self.others = [number for number in platoon.followers if number not in terms]
        self._node = node
        self._lock = threading.Lock()
        self._changed_vehicles = settings["changed_vehicles"] or []

        own_routes: list[Route] = []
        periods = [sensor.period for each in terms.values() for sensor in each.range_sensors]
        slowest = max(*periods, *(each.sensor_period for each in terms.values()))
        self._clock: ShieldClock = SteadyClock(settings["sensor_timeout"] or usual_timeout(slowest))
        if node.get_parameter("use_sim_time").value:
            self._clock = SimulatedClock(lead=min(each.period for each in terms.values()))
            hear = partial(self._hear_clock, self._clock)
            own_routes.append((Clock, "/clock", ANY_PUBLISHER, hear))

        self._vehicles = [Vehicle(node, settings, *each, self._clock) for each in terms.items()]
        refuse_shared_topics(self._vehicles, settings)
        self._reports = [VehicleReport(vehicle, settings) for vehicle in self._vehicles]
        self._terms = TermsInForce(platoon, self._vehicles, self._lock)
        demand_routes: list[Route] = []
        doubted: list[int] = []
        for vehicle in self._vehicles:
            receive = partial(self._receive, vehicle, vehicle.reader(), False)
            demand_routes.append((vehicle.codec.kind, vehicle.demand_topic, ANY_PUBLISHER, receive))
            for sensor in vehicle.sensors:
                if sensor.may_lie:
                    doubted.append(len(own_routes))
                sense = partial(self._sense, vehicle, sensor)
                own_routes.append((sensor.kind, sensor.stream.topic, ANY_PUBLISHER, sense))

        trusted = len(own_routes)
        for vehicle in self._vehicles:
            if vehicle.manual_topic:
                take = partial(self._receive, vehicle, vehicle.reader(), True)
                own_routes.append((vehicle.codec.kind, vehicle.manual_topic, ANY_PUBLISHER, take))

        self._demands = Inbox(input_node, demand_routes)
        self._sensors = Inbox(node, own_routes, with_time_sent=True, rationed=doubted)
        self.inputs = [Input(input_node, s, trusted=False) for s in self._demands.subscriptions]
        for index, subscription in enumerate(self._sensors.subscriptions):
            self.inputs.append(Input(node, subscription, index < trusted))  # operators may be many
        self.outputs = [vehicle.publisher for vehicle in self._vehicles]
        if platoon.followers[1].field is not None:
            from ..shield.field_markers import draw_fields

            draw_fields(node, self._vehicles, self._lock)
        self.change_settings(settings, ())
        for level, text in start_up_notices(self._vehicles, settings):
            log(node, level, text)

    # The demands' thread.

    def _serve_demands(self, stop: threading.Event) -> None:
        wait = nanoseconds(LONGEST_WAIT)
        while not stop.is_set():
            self._demands.poll(wait)

    def _receive(
        self, vehicle: Vehicle, reader: DemandReader, by_operator: bool, raw: bytes, sent: int = 0
    ) -> None:
        demand = reader.read(raw)
        with self._lock:
            if self.active:
                vehicle.answer(demand, by_operator)

    # The sensors' thread.

    def _serve_sensors(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._sensors.poll(nanoseconds(self._keep_sending()))

    def _keep_sending(self) -> float:
        """Publish each output that is due, and return the seconds until the next is."""
        with self._lock:
            if not self.active:
                return LONGEST_WAIT
            waits = [vehicle.keep_sending() for vehicle in self._vehicles]
        return max(SHORTEST_WAIT, min(LONGEST_WAIT, *waits))

    def _sense(self, vehicle: Vehicle, sensor: Sensor, raw: bytes, sent: int) -> None:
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

    def start(self, process: Process) -> None:
        """Start serving demands and sensors."""
        for serve in (self._serve_demands, self._serve_sensors):
            self._start_thread(process, serve)

    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping sends full braking first."""
        with self._lock:
            was_active, self.active = self.active, active
            if active and not was_active:
                for vehicle in self._vehicles:
                    vehicle.start()
            if active or not was_active:
                return
            for vehicle in self._vehicles:
                vehicle.stop()
            for vehicle, report in zip(self._vehicles, self._reports, strict=True):
                report.note(vehicle.guard.status(self._clock.now()))
                vehicle.start_afresh(vehicle.guard.terms)

    def change_settings(self, settings: Mapping[str, Any], names: Collection[str]) -> None:
        """Take new terms, even from a file of the same name, and an operator's words."""
        cleared = settings["clear_blind_zone"] if "clear_blind_zone" in names else []
        if unknown := set(cleared) - {vehicle.number for vehicle in self._vehicles}:
            raise InputError(f"clear_blind_zone: this guard does not serve vehicle {min(unknown)}")
        changed_vehicles = self._changed_vehicles
        if "changed_vehicles" in names:
            changed_vehicles = settings["changed_vehicles"]
        if "certificate_file" in names:
            watched = [v.number for v in self._vehicles if has_watchdog(self._node, v.publisher)]
            platoon = load_terms(settings["certificate_file"])
            self._terms.change(platoon, changed_vehicles, watched, self.active)
            changed_vehicles = []  # the word was about this certificate only
        self._changed_vehicles = changed_vehicles
        for report in self._reports:
            report.limiting_warning = settings["clamp_warning"]
        if cleared:
            with self._lock:
                for vehicle in self._vehicles:
                    if vehicle.number in cleared:
                        vehicle.guard.clear_blind_zone()
            log(self._node, OK, f"An operator cleared the blind zone of vehicle {listed(cleared)}.")

    def findings(self) -> list[Diagnostic]:
        """Report on the certificate, and on each vehicle."""
        findings = [self._terms.finding()]
        for vehicle, report in zip(self._vehicles, self._reports, strict=True):
            with self._lock:
                status = vehicle.guard.status(self._clock.now())
                clock_problem = self._clock_problem()
            findings.append(report.finding(status, self.active, clock_problem))
        return findings

    def _clock_problem(self) -> str:
        if not self._clock.has_started():
            return "use_sim_time is set, but no /clock has come; braking fully"
        if self._clock.doubt() > STALLED_CLOCK:
            return "/clock stands still; sending nothing until it moves"
        return ""
