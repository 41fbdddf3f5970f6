"""All that one vehicle's guard decides. The node, the simulator and audit all run this class."""

from collections.abc import Sequence
from math import inf, isfinite, nan
from numbers import Real
from typing import Any

from ...errors import InputError, shown
from .changes import TermsRefusedError, check_change, check_wiring
from .decider import Decider, rule_for
from .envelope import Envelope
from .field.decider import FieldDecider
from .field.rule import FieldRule
from .field.view import Scan
from .ranges import (
    GapReading,
    Mounting,
    UnusableReadingError,
    mountings_of,
    ranges_of,
    read_range,
    read_scan,
)
from .request import Request
from .senses import Senses
from .sensors import RangeSensor
from .status import ShieldOutcome, VehicleStatus
from .terms import Certified, ShieldTerms, verified_terms
from .vote import outvoted, sensor_faults

COMMAND_TIMEOUT = 0.25  # s
_LONGEST_SWEEP = 1.0  # s: a scanner that claims more is mistaken
LARGEST_TIME = 2.0**32  # s, the year 2106: beyond, a time is too coarse, or not in seconds


class VehicleGuard:
    """The guard of one vehicle, as the guard node runs it.

    Give it each reading as it comes, and send the vehicle whatever `command`, `tick`, `stop` and
    `change_terms` return, at once. Call `command` or `tick` at least once a ``shield.period``.
    Requests and outputs are accelerations in m/s², or speeds in m/s if ``shield.command`` says so.

    With a ``field``, give it scans and yaw rates. It then guards the steering too, which is a yaw
    rate in rad/s, or an angle in rad if there is a ``field.wheelbase``.

    Every ``time`` is the present, in s, on one steady clock. If it goes back, the guard starts
    afresh. A ``measured_at`` is on the same clock, and is ``time`` by default. A bad reading
    raises nothing: it is dropped, and `status` says why. Call from one thread at a time.

    Parameters
    ----------
    certificate : Certificate
        From ``plan --guard shield``. It is verified here.
    vehicle : int
        The follower's number. Vehicle 1 is the last.
    mountings : sequence of Mounting or of dict, optional
        How to read each range sensor, where they differ.
    command_timeout : float
        How long the last request is held, in s. Gentle braking follows.
    sensor_timeout : float, optional
        How long a sensor may be silent before gentle braking, in s. The default is three of its
        periods, and at least 0.25 s.
    steering_is_angle : bool, optional
        Whether the steering is an angle, which is held, or a yaw rate, which falls with the speed.
        The default is a yaw rate for speed commands, and otherwise an angle. A field says which.
    **mounting
        How to read the range sensors, by the node's parameters: ``gap_offset``, ``gap_reach``,
        ``gap_min_range``, ``zero_is_no_return``, ``scan_half_width``, ``scan_heading`` and
        ``scan_blind_beams``.

    Raises
    ------
    InputError
        The certificate is not a shield's, has no such follower, or a parameter is wrong.
    NoSafeBoundsError
        Its terms cannot hold.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({
    ...     "model": {"type": "time_gap", "vehicles": 8, "dt": 0.05, "lag": 0.3},
    ...     "disturbance": {"lower": -8, "upper": 2},
    ...     "danger": {"min_gap": 0.5},
    ...     "shield": {"brake": 8, "accel": 3, "delay": 0.1},
    ... })
    >>> guard = pg.VehicleGuard(pg.plan(scenario, guard="shield"), vehicle=1)
    >>> guard.start_steady(0.0, speed=25.0)
    >>> guard.sense_speed(0.0, 25.0)
    >>> guard.sense_range(0.0, 11.5, relative_speed=0.0)
    >>> guard.command(0.0, 0.0)
    (0.0, 0.0)
    >>> guard.sense_range(0.05, 8.0, relative_speed=0.0)
    >>> guard.command(0.05, 0.0)
    (-8.0, 0.0)
    >>> guard.outcome.value
    'braking fully: inside the needed gap'
    """

    def __init__(
        self,
        certificate: Certified | ShieldTerms,
        vehicle: int = 1,
        *,
        mountings: Sequence[Mounting | dict[str, Any]] | None = None,
        command_timeout: float = COMMAND_TIMEOUT,
        sensor_timeout: float | None = None,
        steering_is_angle: bool | None = None,
        **mounting: Any,
    ) -> None:
        if isinstance(certificate, ShieldTerms):
            self.terms = certificate
        else:
            self.terms = verified_terms(certificate, vehicle)
        timeouts: dict[str, Any] = {"command_timeout": command_timeout}
        if sensor_timeout is not None:
            timeouts["sensor_timeout"] = sensor_timeout
        for name, timeout in timeouts.items():
            if not (isinstance(timeout, Real) and 0 < float(timeout) < inf):
                raise InputError(f"{name}: must be above zero and finite, got {shown(timeout)}")
        self.mountings = mountings_of(self.terms.range_sensors, mountings, mounting)
        self.command_timeout = command_timeout
        self._sensor_timeout = sensor_timeout
        is_angle = not self.terms.speed_commands if steering_is_angle is None else steering_is_angle
        if self.terms.field is not None:
            is_angle = self.terms.field.wheelbase is not None
        self._request = Request(command_timeout, is_angle)
        self._time = nan  # of the last call
        self._earlier_accel = self._earlier_steering = 0.0  # the most under any earlier terms
        self._decider = self._afresh()

    @property
    def outcome(self) -> ShieldOutcome:
        """Why the last output is what it is."""
        return self._decider.outcome

    def restart(self, terms: ShieldTerms | None = None) -> None:
        """Start afresh, as when others have driven the vehicle in the meantime. It ends a `stop`.

        Only the steering outlasts a fresh start, and a target that has vanished while close. New
        ``terms`` must be for the same wiring. They are taken with no test of the room, and at first
        the throttle and the braking of the old ones are still allowed for. A field starts out
        forwards, so it takes a vehicle that still reverses for a fault of the odometry.
        """
        if terms is not None:
            check_wiring(self.terms, terms)
            self._put_in_force(terms)
        self._request.is_stop = False
        self._start()

    def start_steady(self, time: float, speed: float, steering: float = 0.0) -> None:
        """Start afresh, on your word that the vehicle has long been told to keep ``speed``.

        Otherwise what was sent before the start counts as the most that it could have been, and
        the first outputs need a wider gap. Only a field uses the ``steering``.
        """
        if not 0 <= speed < inf:
            raise InputError(f"speed: must be finite, and zero or more, got {speed}")
        if not isfinite(steering):
            raise InputError(f"steering: must be finite, got {steering}")
        steady = float(speed) if self.terms.speed_commands else 0.0
        self._start(past=(steady, float(steering)))
        time = self._advance(time)
        self._decider.envelope.last_output = steady
        self._decider.envelope.last_time = time - self.terms.period

    def sense_speed(self, time: float, speed: float, measured_at: float | None = None) -> None:
        """Take the vehicle's own speed, in m/s."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        speed = float(speed) * self._decider.rule.direction
        senses = self._decider.senses
        if senses.speeds.take(speed, measured_at, time):
            senses.odometer.add(measured_at, speed)

    def sense_range(
        self,
        time: float,
        distance: float,
        min_range: float = 0.0,
        max_range: float = inf,
        relative_speed: float | None = None,
        measured_at: float | None = None,
        source: int = 1,
    ) -> None:
        """Take a range with its sensor's limits, in m, and a relative speed if one came with it."""
        time = self._advance(time)
        sensor = self._sensor(source)
        measured_at = time if measured_at is None else float(measured_at)
        if relative_speed is not None:
            sensor.add_relative_speed(float(relative_speed), measured_at, time)
        try:
            reading = read_range(distance, min_range, max_range, sensor.mounting)
        except UnusableReadingError as error:
            sensor.gaps.drop(str(error))
        else:
            sensor.add_gap(reading, measured_at, time)

    def sense_scan(
        self,
        time: float,
        ranges: Sequence[float],
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
        measured_at: float | None = None,
        source: int = 1,
        sweep_time: float | None = None,
    ) -> None:
        """Take a laser scan, by the fields of a ``LaserScan``.

        For a field, ``measured_at`` may lie anywhere within the sweep, which takes ``sweep_time``
        seconds: by default the scanner's whole period. For a sector, it must be no later than the
        sector's beams. A sector suits only straight tracks.
        """
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        sensor = self._sensor(source)
        decider = self._decider
        layout = (float(angle_min), float(angle_increment), range_min, range_max)
        try:
            if isinstance(decider, FieldDecider):
                if sweep_time is None or not 0 <= sweep_time <= _LONGEST_SWEEP:
                    sweep_time = sensor.declared.period or self.terms.period
                sweep_time = float(sweep_time)
                scan = Scan(ranges_of(ranges), *layout, measured_at - sweep_time, sweep_time)
                decider.take_scan(scan, measured_at, time)
            else:
                sensor.add_gap(read_scan(ranges, *layout, sensor.mounting), measured_at, time)
        except UnusableReadingError as error:
            sensor.gaps.drop(str(error))

    def sense_yaw_rate(
        self, time: float, yaw_rate: float, measured_at: float | None = None
    ) -> None:
        """Take the vehicle's own yaw rate, in rad/s. A field checks its steering's terms by it."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        if isinstance(self._decider, FieldDecider):
            self._decider.take_yaw_rate(float(yaw_rate), measured_at, time)

    def sense_gap(
        self, time: float, reading: GapReading, measured_at: float | None = None, source: int = 1
    ) -> None:
        """Take what `read_range` or `read_scan` has made of a message, by ``mountings``."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        self._sensor(source).add_gap(reading, measured_at, time)

    def sense_relative_speed(
        self, time: float, relative_speed: float, measured_at: float | None = None, source: int = 1
    ) -> None:
        """Take the speed of the vehicle ahead less the vehicle's own, in m/s."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        self._sensor(source).add_relative_speed(float(relative_speed), measured_at, time)

    def clear_blind_zone(self) -> None:
        """Take an operator's word that a target which vanished while close is gone."""
        for sensor in self._decider.senses.ranges:
            sensor.blind_zone.clear()

    def command(self, time: float, request: float, steering: float = 0.0) -> tuple[float, float]:
        """Return the output and the steering for a request that has just come.

        The output is the request, or as much of it as is safe. One that is not finite becomes
        gentle braking. While an operator's `manual` command is in force, this is a `tick`.
        """
        time = self._advance(time)
        return self._decider.ask(time, float(request), float(steering), False)

    def manual(self, time: float, request: float, steering: float = 0.0) -> tuple[float, float]:
        """Return the output and the steering for an operator's request, which is guarded too.

        It outranks `command` for ``command_timeout``. With a field it may be negative: the vehicle
        then stops, and reverses at up to 0.2 m/s into floor that its scanner sees.
        """
        time = self._advance(time)
        return self._decider.ask(time, float(request), float(steering), True)

    def tick(self, time: float) -> tuple[float, float]:
        """Return the output and the steering when no request has come.

        The last request is held for ``command_timeout``. Gentle braking follows, unless that
        request brakes harder. Either stays under the limit.
        """
        time = self._advance(time)
        return self._decider.answer(time)

    def stop(self, time: float) -> tuple[float, float]:
        """Return full braking, and keep to it until a `restart`. For speeds, that is zero."""
        self._request.is_stop = True
        return self.tick(time)

    def limit(self) -> float:
        """Return the most that the last output could have been."""
        return self._decider.limit()

    def spare(self) -> float:
        """Return the room, in m, that full braking from the last output on would leave unused.

        If it is zero or more, the guarantee holds from that output on, whatever came before.
        """
        rule = self._decider.rule
        return rule.spare(rule.lowest)

    def field_outline(self) -> tuple[tuple[float, float], ...]:
        """Return the corners of the last output's field, in m in the vehicle's frame, if any."""
        return self._decider.rule.outline() if isinstance(self._decider, FieldDecider) else ()

    def speed_after(self, demand: float) -> float:
        """Return the speed, in m/s, that an acceleration demand leads to within one ``period``.

        It is for a command that must name a speed too. It starts from the last speed reading, less
        what braking at this demand has taken off since, and is zero before the first reading.
        """
        odometer = self._decider.senses.odometer
        age = self._time - odometer.time
        if not age < inf:
            return 0.0
        return max(odometer.speed + min(demand, 0.0) * age + demand * self.terms.period, 0.0)

    def change_terms(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None = None,
        ahead_can_brake: float | None = None,
    ) -> tuple[float, float]:
        """Put new terms in force, and return the first output and steering under them.

        The past outputs and readings are judged again by the new terms, which are taken only if
        full braking from now on fits into the room. That is the start of the shield's induction.
        So new errors, lags and delays, and a speed drive's ``brake``, must also be true of the last
        seconds.

        Args:
            time: Now, in s.
            terms: The new terms: ``certificate.shield[vehicle - 1]``.
            follower_allows: The ``ahead_brake`` in force in the vehicle behind, in m/s², or ``inf``
                if none follows. It is needed for harder braking than before.
            ahead_can_brake: The hardest that the vehicle ahead can brake under the terms in force
                there, in m/s². It is needed for a lower ``ahead_brake`` than before.

        Raises:
            TermsRefusedError: An `InputError`. Nothing has changed, and nothing is to be sent.
        """
        time = self._advance(time)
        self._decider = self._under(time, terms, follower_allows, ahead_can_brake)
        self._put_in_force(terms)
        return self._decider.answer(time)

    def check_terms(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None = None,
        ahead_can_brake: float | None = None,
    ) -> None:
        """Raise the `TermsRefusedError` that `change_terms` would. The old terms stay in force."""
        self._under(self._advance(time), terms, follower_allows, ahead_can_brake)

    def status(self, time: float) -> VehicleStatus:
        """Return a snapshot. It changes nothing, and is not meant for every request."""
        decider = self._decider
        senses = decider.senses
        signals = senses.signals(time)
        faults, suspects = sensor_faults(senses.ranges, self.terms.liars, time)
        speed = abs(senses.odometer.speed)
        gap = senses.deciding.reading
        field = None
        if isinstance(decider, FieldDecider):
            field = decider.rule.status(self._request.is_manual(time))
            gap = None if field.bearing is None else GapReading(field.clearance)
        return VehicleStatus(
            gap=gap,
            limit=self.limit(),
            spare=self.spare(),
            request=self._request.value,
            output=decider.sent[0],
            steering=decider.sent[1],
            outcome=self.outcome,
            request_age=time - self._request.time,
            sensor_ages={name: time - each.measured_at for name, (each, _) in signals.items()},
            silent_sensors=tuple(name for name, (_, is_silent) in signals.items() if is_silent),
            has_quorum=senses.has_quorum(time),
            problems={name: each.problem for name, (each, _) in signals.items() if each.problem},
            dropped_readings=sum(each.dropped for each, _ in signals.values()),
            faults=senses.watch.faults(time) + faults,
            outvoted=suspects | outvoted(senses.ranges, self.terms.liars, speed, time),
            longest_silence=decider.longest_silence,
            field=field,
        )

    def _afresh(self, past: tuple[float, float] | None = None, since: float = -inf) -> Decider:
        """Know only the ``past`` command and steering, and take no reading up to ``since``."""
        envelope = Envelope(self.terms, None if past is None else past[0], self._earlier_accel)
        senses = Senses(envelope, self.mountings, self._sensor_timeout, since)
        if self.terms.field is None:
            return Decider(self._request, envelope, senses, rule_for(envelope, senses))
        widest = max(self.terms.field.max_steering, self._earlier_steering)
        rule = FieldRule.afresh(envelope, senses.odometer, self.mountings[0], past, widest)
        return FieldDecider(self._request, envelope, senses, rule)

    def _start(self, past: tuple[float, float] | None = None, since: float = -inf) -> None:
        """Start `_afresh`, but keep what earlier terms allowed, and each vanished target."""
        before = self._decider.senses
        self._time = nan
        self._request.forget()
        self._decider = self._afresh(past, since)
        self._decider.senses.remember(before)

    def _advance(self, time: float) -> float:
        """Move the clock to ``time``, and return it as a float. It may replace the decider."""
        time = float(time)  # NumPy's float32 would pull every sum down to its precision
        if time != self._time:
            if not abs(time) < LARGEST_TIME:
                raise InputError(f"time: must be finite, and in seconds, got {time:g}")
            if time < self._time:  # the age of what the old clock stamped is unknown
                self._start(since=time)
            self._time = time
        return time

    def _sensor(self, source: int) -> RangeSensor:
        """Return a range sensor by its number."""
        sensors = self._decider.senses.ranges
        if not 1 <= source <= len(sensors):
            raise InputError(
                f"source: expected a range sensor from 1 to {len(sensors)}, "
                f"got {shown(source)}; see shield.range_sensors"
            )
        return sensors[source - 1]

    def _put_in_force(self, terms: ShieldTerms) -> None:
        """Take new terms, and note the most that could be sent under the old ones."""
        self._earlier_accel = max(self._earlier_accel, self.terms.accel)
        if self.terms.field is not None:
            self._earlier_steering = max(self._earlier_steering, self.terms.field.max_steering)
        self.terms = terms

    def _under(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None,
        ahead_can_brake: float | None,
    ) -> Decider:
        """Return the past under new terms, or refuse them."""
        if self._request.is_stop:
            raise TermsRefusedError("the guard is stopped: start a new one with the new terms")
        check_change(self.terms, terms, follower_allows, ahead_can_brake)
        return self._decider.under(terms, time)
