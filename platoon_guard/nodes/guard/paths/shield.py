"""The command path in shield mode: each whole demand is limited by its vehicle's own sensors.

The demands' thread runs `_serve_demands`, and `_receive` answers each. The sensors' thread runs
`_serve_sensors`, which also publishes whenever no demand has. The first holds the lock for one
decision at a time, so a flood of demands starves neither readings nor outputs.
"""

import threading
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rosgraph_msgs.msg import Clock

from ....errors import InputError, listed, shown
from ....model.time_units import nanoseconds
from ....safety.rig.guard import Rig, TermsRefusedError, VehicleGuard, check_change
from ....safety.shield.terms import ShieldTerms
from ....wiring import topics
from ....wiring.fields import carries_speed
from ....wiring.rig_setup import RigSetup
from ...inbox import Inbox, Route
from ...middleware import (
    ANY_PUBLISHER,
    OK,
    RELIABLE,
    WARN,
    Diagnostic,
    log,
)
from ...process import Process
from ..codec import imported_class
from ..shield.clocks import ShieldClock, SimulatedClock, SteadyClock
from ..shield.commands import CommandOutput, command_codec
from ..shield.report import VehicleReport
from ..shield.sensors import GAP, RELATIVE_SPEED, SPEED, Sensor, source_named
from ..shield.terms import PlatoonTerms, load_terms
from ..shield.vehicle import Vehicle
from .interface import CommandPath, Input

LONGEST_WAIT = 0.05  # s
SHORTEST_WAIT = 1e-3  # s: a simulated clock may stand just short of an output's time
STALLED_CLOCK = 1.0  # s without /clock, after which that is reported

_USUAL_TOPICS: dict[str, Callable[[int], str]] = {
    "demand": topics.demand,
    "output": topics.demand_safe,
    GAP: topics.gap_range,
    SPEED: topics.odometry,
    RELATIVE_SPEED: topics.relative_speed,
}


class ShieldPath(CommandPath):
    """Demands come from ``input_node``. Sensors and outputs belong to ``node``."""

    def __init__(self, node: Any, input_node: Any, settings: Mapping[str, Any]) -> None:
        super().__init__(node, input_node, settings)
        self._platoon = load_terms(settings["certificate_file"])
        numbers = _served(settings["vehicles"], self._platoon)
        self.others = [number for number in self._platoon.followers if number not in numbers]
        self._digests = dict.fromkeys(numbers, self._platoon.digest)
        self._changed_vehicles = settings["changed_vehicles"] or []
        self._lock = threading.Lock()

        wiring = self._platoon.followers[1]  # it is the same for all followers
        rig = Rig(
            wiring.speed_commands,
            wiring.relative_speed_sensor,
            settings["command_timeout"],
            settings["sensor_timeout"],
        )
        kind = imported_class(settings["message_type"])
        self._codec = command_codec(
            kind, settings["field"], settings["pass_fields"], rig.speed_commands
        )
        unit = "m/s" if rig.speed_commands else "m/s²"
        if carries_speed(kind.__name__) is None:
            field = ".".join(self._codec.path)
            log(node, WARN, f"message_type: {field} is taken to be a whole command in {unit}")
        names = [GAP, SPEED, RELATIVE_SPEED] if rig.relative_speed_sensor else [GAP, SPEED]
        sources = [source_named(name, settings) for name in names]
        topic_of = _topics(node, settings, ["demand", "output", *names], numbers)

        sensor_routes: list[Route] = []
        self._clock: ShieldClock = SteadyClock(rig.sensor_timeout)
        if node.get_parameter("use_sim_time").value:
            period = min(self._platoon.followers[number].period for number in numbers)
            self._clock = SimulatedClock(lead=period)
            hear = partial(self._hear_clock, self._clock)
            sensor_routes.append((Clock, "/clock", ANY_PUBLISHER, hear))

        demands = {"demand_field": settings["field"], "speed_commands": rig.speed_commands}
        setup = RigSetup.of({**settings, **demands})
        demand_routes: list[Route] = []
        self._vehicles: dict[int, Vehicle] = {}
        self._reports: dict[int, VehicleReport] = {}
        for number in numbers:
            terms = self._platoon.followers[number]
            declared_age = settings["unstamped_age"]
            age = terms.sensor_period if declared_age is None else declared_age
            sensors = []
            for source in sources:
                remapped = node.resolve_topic_name(topic_of[source.name, number])
                sensors.append(Sensor(source, remapped, self._clock, rig.sensor_timeout, age))
            vehicle = Vehicle(
                VehicleGuard(terms, rig),
                self._clock,
                sensors,
                CommandOutput(self._codec, self._clock.stamp),
                node.create_publisher(kind, topic_of["output", number], RELIABLE),
            )
            self._vehicles[number] = vehicle
            self._reports[number] = VehicleReport(
                number, unit, sensors, declared_age is None, setup
            )
            receive = partial(self._receive, vehicle)
            demand_routes.append((kind, topic_of["demand", number], ANY_PUBLISHER, receive))
            for sensor in sensors:
                sense = partial(self._sense, vehicle, sensor)
                topic = topic_of[sensor.source.name, number]
                sensor_routes.append((sensor.source.kind, topic, ANY_PUBLISHER, sense))

        self._demands = Inbox(input_node, demand_routes)
        self._sensors = Inbox(node, sensor_routes, with_time_sent=True)
        self.inputs = [Input(input_node, s, trusted=False) for s in self._demands.subscriptions]
        self.inputs += [Input(node, s, trusted=True) for s in self._sensors.subscriptions]
        self.outputs = [vehicle.publisher for vehicle in self._vehicles.values()]
        self.change_settings(settings, ())
        log(node, OK, f"Shielding vehicle {listed(numbers)}, in {unit}. Steering is not guarded.")

    # The demands' thread.

    def _serve_demands(self, stop: threading.Event) -> None:
        wait = nanoseconds(LONGEST_WAIT)
        while not stop.is_set():
            self._demands.poll(wait)

    def _receive(self, vehicle: Vehicle, raw: bytes) -> None:
        request, demand = self._codec.read(raw)  # NaN if it is malformed
        with self._lock:
            if self.active:
                vehicle.answer(request, demand)

    # The sensors' thread.

    def _serve_sensors(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._sensors.poll(nanoseconds(self._keep_sending()))

    def _keep_sending(self) -> float:
        """Publish each output that is due, and return the seconds until the next is."""
        with self._lock:
            if not self.active:
                return LONGEST_WAIT
            waits = [vehicle.keep_sending() for vehicle in self._vehicles.values()]
        return max(SHORTEST_WAIT, min(LONGEST_WAIT, *waits))

    def _sense(self, vehicle: Vehicle, sensor: Sensor, raw: bytes, sent: int) -> None:
        reading = sensor.read(raw, sent)
        if reading is not None:
            with self._lock:
                vehicle.sense(sensor.source.name, *reading)

    def _hear_clock(self, clock: SimulatedClock, raw: bytes, sent: int) -> None:
        with self._lock:
            clock.take(raw, sent)
            for vehicle in self._vehicles.values():
                vehicle.catch_up()

    # What the node asks, from the executor's thread.

    def start(self, process: Process) -> None:
        """Start serving demands and sensors."""
        for serve in (self._serve_demands, self._serve_sensors):
            self._start_thread(process, serve)

    def set_active(self, active: bool) -> None:
        """Start or stop publishing. Stopping sends full braking first."""
        with self._lock:
            stopping = self.active and not active
            self.active = active
            if not stopping:
                return
            for vehicle in self._vehicles.values():
                vehicle.stop()
            for number, vehicle in self._vehicles.items():
                self._reports[number].note(vehicle.guard.status(self._clock.now()))
                vehicle.start_afresh(vehicle.guard.terms)

    def change_settings(self, settings: Mapping[str, Any], names: Collection[str]) -> None:
        """Take new terms, even from a file of the same name, and the time before a warning."""
        changed_vehicles = self._changed_vehicles
        if "changed_vehicles" in names:
            changed_vehicles = settings["changed_vehicles"]
        if "certificate_file" in names:
            self._change_terms(load_terms(settings["certificate_file"]), changed_vehicles)
            changed_vehicles = []  # the word was about this certificate only
        self._changed_vehicles = changed_vehicles
        for report in self._reports.values():
            report.limiting_warning = settings["clamp_warning"]

    def _change_terms(self, platoon: PlatoonTerms, changed_vehicles: Collection[int]) -> None:
        """Try the change on every vehicle, and then make it, one vehicle at a time.

        Of two neighbours, one can always go first: the follower if its ``ahead_brake`` does not
        fall, and otherwise the vehicle ahead. So a pass in each direction reaches all.
        """
        if platoon.followers.keys() != self._platoon.followers.keys():
            raise InputError(
                "certificate_file: refused: it is for another number of vehicles; "
                "stop the platoon, and restart the guards"
            )
        new = platoon.followers
        vouched = {number: new[number] for number in changed_vehicles if number in new}
        afterwards = vouched | {number: new[number] for number in self._vehicles}
        for number, vehicle in self._vehicles.items():
            with self._lock:
                try:
                    self._check_change(vehicle, new[number], platoon.neighbours(number, afterwards))
                except TermsRefusedError as error:
                    raise _refusal(number, error) from None
        refusals: dict[int, TermsRefusedError] = {}
        for number in sorted(self._vehicles) + sorted(self._vehicles, reverse=True):
            if self._digests[number] == platoon.digest:
                continue
            in_force = vouched | {n: other.guard.terms for n, other in self._vehicles.items()}
            vehicle = self._vehicles[number]
            with self._lock:
                try:
                    if self.active:
                        vehicle.change_terms(new[number], *platoon.neighbours(number, in_force))
                    else:
                        vehicle.start_afresh(new[number])
                except TermsRefusedError as error:
                    refusals[number] = error
                    continue
            refusals.pop(number, None)
            self._digests[number] = platoon.digest
        if refusals:
            raise _refusal(*refusals.popitem())
        self._platoon = platoon

    def _check_change(
        self, vehicle: Vehicle, terms: ShieldTerms, neighbours: tuple[float | None, float | None]
    ) -> None:
        if not self.active:
            check_change(vehicle.guard.terms, terms, *neighbours)
        elif self._clock.doubt() > terms.period:
            raise TermsRefusedError("/clock stands still, so the present gap is not known")
        else:
            vehicle.guard.check_terms(self._clock.now(), terms, *neighbours)

    def findings(self) -> list[Diagnostic]:
        """Report on the certificate, and on each vehicle."""
        findings = [self._certificate_finding()]
        for number, vehicle in self._vehicles.items():
            with self._lock:
                status = vehicle.guard.status(self._clock.now())
                clock_problem = self._clock_problem()
            findings.append(self._reports[number].finding(status, self.active, clock_problem))
        return findings

    def _clock_problem(self) -> str:
        if not self._clock.has_started():
            return "use_sim_time is set, but no /clock has come; braking fully"
        if self._clock.doubt() > STALLED_CLOCK:
            return "/clock stands still; sending nothing until it moves"
        return ""

    def _certificate_finding(self) -> Diagnostic:
        values = {"sha256": self._platoon.digest}
        ahead = [n for n, digest in self._digests.items() if digest != self._platoon.digest]
        if ahead:
            message = f"only vehicle {listed(ahead)} took new terms; set certificate_file again"
            return Diagnostic("certificate", WARN, message, values)
        return Diagnostic("certificate", OK, "verified and in force", values)


def _refusal(vehicle: int, error: TermsRefusedError) -> InputError:
    hint = ""
    if str(error).endswith(" first"):
        hint = ", and then name that vehicle in changed_vehicles"
    return InputError(f"certificate_file: refused for vehicle {vehicle}: {error}{hint}")


def _served(vehicles: list[int], platoon: PlatoonTerms) -> list[int]:
    if len(set(vehicles)) < len(vehicles):
        raise InputError("vehicles: names a vehicle twice")
    if unknown := [number for number in vehicles if number not in platoon.followers]:
        raise InputError(
            f"vehicles: the certificate has no terms for vehicle {listed(unknown)}; "
            f"its followers are 1 to {len(platoon.followers)}"
        )
    return vehicles


def _topics(
    node: Any, settings: Mapping[str, Any], roles: list[str], vehicles: list[int]
) -> dict[tuple[str, int], str]:
    """Return the topic of each role and vehicle. Refuse one that would mix up two of them.

    Only the sensors of one vehicle may share a topic, as the fields of one message do.
    """
    names = {}
    users: dict[str, tuple[str, int]] = {}
    for role in roles:
        parameter = f"{role}_topic"
        for vehicle in vehicles:
            name = settings[parameter].replace("{i}", str(vehicle)) or _USUAL_TOPICS[role](vehicle)
            try:
                resolved = node.resolve_topic_name(name)
            except (InvalidTopicNameException, ValueError, RuntimeError):
                raise InputError(f"{parameter}: {shown(name)} is not a valid topic name") from None
            other_role, other_vehicle = users.setdefault(resolved, (role, vehicle))
            if other_vehicle != vehicle:
                raise InputError(
                    f"{parameter}: vehicles {other_vehicle} and {vehicle} would share {resolved}; "
                    "write {i} for the vehicle's number"
                )
            in_other_domain = other_role == "demand" and settings["input_domain_id"] >= 0
            if other_role != role and other_role in ("demand", "output") and not in_other_domain:
                raise InputError(f"{parameter}: {resolved} is also the {other_role}_topic")
            names[role, vehicle] = name
    return names
