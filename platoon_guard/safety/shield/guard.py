"""All that one vehicle's guard decides. The node, the simulator and audit all run this class."""

from collections.abc import Sequence
from math import inf, isfinite, nan
from typing import Any

from ...errors import InputError, shown
from .changes import TermsRefusedError, check_braking_in_effect, check_change
from .easing import NO_CUT, next_cut
from .envelope import Envelope
from .field.rule import FieldRule
from .field.view import Scan
from .odometer import Odometer
from .ranges import (
    GapReading,
    Mounting,
    UnusableReadingError,
    mountings_of,
    ranges_of,
    read_range,
    read_scan,
)
from .rule import AccelerationRule, Rule, SpeedRule
from .senses import Senses
from .sensors import RangeSensor
from .status import ShieldOutcome, VehicleStatus
from .steering import Steering
from .terms import Certified, ShieldTerms, verified_terms
from .vote import outvoted, sensor_faults, voted_relative_speed
from .watch import Assumption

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
        timeouts = {"command_timeout": command_timeout, "sensor_timeout": sensor_timeout}
        for name, timeout in timeouts.items():
            if timeout is not None and not 0 < timeout < inf:
                raise InputError(f"{name}: must be above zero and finite, got {timeout}")
        self.mountings = mountings_of(self.terms.range_sensors, mountings, mounting)
        self.command_timeout = command_timeout
        self._sensor_timeout = sensor_timeout
        is_angle = not self.terms.speed_commands if steering_is_angle is None else steering_is_angle
        if self.terms.field is not None:
            is_angle = self.terms.field.wheelbase is not None
        self._steering = Steering(is_angle)
        self._stopped = False
        self._senses: Senses
        self._start()

    def restart(self) -> None:
        """Start afresh, as when others have driven the vehicle in the meantime.

        Only the steering stays, and a target that has vanished while close.
        """
        self._stopped = False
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
        self._envelope.last_output = steady
        self._envelope.last_time = time - self.terms.period

    def sense_speed(self, time: float, speed: float, measured_at: float | None = None) -> None:
        """Take the vehicle's own speed, in m/s."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        speed = float(speed) if self._field is None else float(speed) * self._field.direction
        if self._senses.speeds.take(speed, measured_at, time):
            self._senses.odometer.add(measured_at, speed)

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
        try:
            reading = read_range(distance, min_range, max_range, self.mountings[source - 1])
        except UnusableReadingError as error:
            sensor.gaps.drop(str(error))
        else:
            self._take_gap(sensor, reading, measured_at, time)
        if relative_speed is not None:
            sensor.add_relative_speed(float(relative_speed), measured_at, time)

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
        seconds: by default the scanner's whole period.
        """
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        sensor = self._sensor(source)
        layout = (float(angle_min), float(angle_increment), range_min, range_max)
        try:
            if self._field is None:
                reading = read_scan(ranges, *layout, self.mountings[source - 1])
                sensor.add_gap(reading, measured_at, time)
                return
            if sweep_time is None or not 0 <= sweep_time <= _LONGEST_SWEEP:
                sweep_time = sensor.declared.period or self.terms.period
            sweep_time = float(sweep_time)
            scan = Scan(ranges_of(ranges), *layout, measured_at - sweep_time, sweep_time)
            beams = self._field.sensor.beams(scan)
        except UnusableReadingError as error:
            sensor.gaps.drop(str(error))
        else:
            if sensor.gaps.take(0.0, measured_at, time):
                self._field.take_scan(scan, beams, time)

    def sense_yaw_rate(
        self, time: float, yaw_rate: float, measured_at: float | None = None
    ) -> None:
        """Take the vehicle's own yaw rate, in rad/s. A field checks its steering's terms by it."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        if self._field is not None and time - self._senses.speeds.timeout <= measured_at <= time:
            message = self._field.steering_fault(measured_at, float(yaw_rate))
            if message:
                self._senses.watch.report(Assumption.STEERING, time, message)

    def sense_gap(
        self, time: float, reading: GapReading, measured_at: float | None = None, source: int = 1
    ) -> None:
        """Take what `read_range` or `read_scan` has made of a message, by ``mountings``."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        self._take_gap(self._sensor(source), reading, measured_at, time)

    def sense_relative_speed(
        self, time: float, relative_speed: float, measured_at: float | None = None, source: int = 1
    ) -> None:
        """Take the speed of the vehicle ahead less the vehicle's own, in m/s."""
        time = self._advance(time)
        measured_at = time if measured_at is None else float(measured_at)
        self._sensor(source).add_relative_speed(float(relative_speed), measured_at, time)

    def clear_blind_zone(self) -> None:
        """Take an operator's word that a target which vanished while close is gone."""
        for sensor in self._senses.ranges:
            sensor.clear_blind_zone()

    def command(self, time: float, request: float, steering: float = 0.0) -> tuple[float, float]:
        """Return the output and the steering for a request that has just come.

        The output is the request, or as much of it as is safe. One that is not finite becomes
        gentle braking. While an operator's `manual` command is in force, this is a `tick`.
        """
        time = self._advance(time)
        if not self._is_manual(time):
            self._ask(time, float(request), float(steering), by_operator=False)
        return self._answer(time)

    def manual(self, time: float, request: float, steering: float = 0.0) -> tuple[float, float]:
        """Return the output and the steering for an operator's request, which is guarded too.

        It outranks `command` for ``command_timeout``. With a field it may be negative: the vehicle
        then stops, and reverses at up to 0.2 m/s into floor that its scanner sees.
        """
        time = self._advance(time)
        self._ask(time, float(request), float(steering), by_operator=True)
        return self._answer(time)

    def tick(self, time: float) -> tuple[float, float]:
        """Return the output and the steering when no request has come.

        The last request is held for ``command_timeout``. Gentle braking follows, unless that
        request brakes harder. Either stays under the limit.
        """
        return self._answer(self._advance(time))

    def stop(self, time: float) -> tuple[float, float]:
        """Return full braking, and keep to it until a `restart`. For speeds, that is zero."""
        self._stopped = True
        return self.tick(time)

    def limit(self) -> float:
        """Return the most that the last output could have been."""
        if self._stopped:
            return self.terms.full_braking
        return self._rule.largest_up_to(self._ceiling)

    def spare(self) -> float:
        """Return the room, in m, that full braking from the last output on would leave unused.

        If it is zero or more, the guarantee holds from that output on, whatever came before.
        """
        return self._rule.spare(self._rule.lowest)

    def field_outline(self) -> tuple[tuple[float, float], ...]:
        """Return the corners of the last output's field, in m in the vehicle's frame, if any."""
        return () if self._field is None else self._field.outline()

    def speed_after(self, demand: float) -> float:
        """Return the speed, in m/s, that an acceleration demand leads to within one ``period``.

        It is for a command that must name a speed too. It starts from the last speed reading, less
        what braking at this demand has taken off since, and is zero before the first reading.
        """
        age = self._time - self._senses.odometer.time
        if not age < inf:
            return 0.0
        return max(
            self._senses.odometer.speed + min(demand, 0.0) * age + demand * self.terms.period, 0.0
        )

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
        So new errors, lags and delays must also be true of the last seconds.

        Args:
            time: Now, in s.
            terms: The new terms.
            follower_allows: The ``ahead_brake`` in force in the vehicle behind, in m/s², or ``inf``
                if none follows. It is needed for harder braking than before.
            ahead_can_brake: The hardest that the vehicle ahead can brake under the terms in force
                there, in m/s². It is needed for a lower ``ahead_brake`` than before.

        Raises:
            TermsRefusedError: With the reason. Nothing has changed, and nothing is to be sent.
        """
        time = self._advance(time)
        parts = self._under(time, terms, follower_allows, ahead_can_brake)
        self.terms = terms
        self._envelope, self._senses, self._rule = parts
        self._field = self._rule if isinstance(self._rule, FieldRule) else None
        return self._answer(time)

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
        senses = self._senses
        signals = senses.signals(time)
        faults, suspects = sensor_faults(senses.ranges, self.terms.liars, time)
        speed = abs(senses.odometer.speed)
        field = None if self._field is None else self._field.status(self._is_manual(time))
        gap = senses.deciding.reading
        if field is not None and field.bearing is not None:
            gap = GapReading(field.clearance)
        return VehicleStatus(
            gap=gap,
            limit=self.limit(),
            spare=self.spare(),
            request=self._request,
            output=self._sent_output,
            steering=self._sent_steering,
            outcome=self.outcome,
            request_age=time - self._request_time,
            sensor_ages={name: time - each.measured_at for name, (each, _) in signals.items()},
            silent_sensors=tuple(name for name, (_, is_silent) in signals.items() if is_silent),
            has_quorum=senses.has_quorum(time),
            problems={name: each.problem for name, (each, _) in signals.items() if each.problem},
            dropped_readings=sum(each.dropped for each, _ in signals.values()),
            faults=senses.watch.faults(time) + faults,
            outvoted=suspects | outvoted(senses.ranges, self.terms.liars, speed, time),
            longest_silence=self._longest_silence,
            field=field,
        )

    def _start(self, past: tuple[float, float] | None = None, since: float = -inf) -> None:
        """Know only the ``past`` command and steering, and take no reading up to ``since``."""
        terms = self.terms
        self.outcome = ShieldOutcome.NO_MEASUREMENT
        self._time = -inf
        self._request = nan
        self._request_time = -inf
        self._sent_at = inf
        self._by_operator = False
        self._sent_output = terms.full_braking
        self._sent_steering = 0.0
        self._longest_silence = 0.0
        self._cut = NO_CUT
        self._ceiling = terms.full_braking
        self._envelope = Envelope(terms, None if past is None else past[0])
        before = self._senses.ranges if hasattr(self, "_senses") else ()
        self._senses = Senses(self._envelope, self.mountings, self._sensor_timeout, since)
        for old, new in zip(before, self._senses.ranges, strict=False):
            if old.blind_zone.vanished_at is not None:
                new.blind_zone = old.blind_zone
        odometer = self._senses.odometer
        self._field = None
        if terms.field is not None:
            self._field = FieldRule.afresh(self._envelope, odometer, self.mountings[0], past)
        self._rule = self._field or _rule_for(self._envelope, odometer)

    def _advance(self, time: float) -> float:
        """Move the clock to ``time``, and return that as a plain float."""
        time = float(time)  # NumPy's float32 would pull every sum down to its precision
        if time != self._time or time == -inf:
            if not abs(time) < LARGEST_TIME:
                raise InputError(f"time: must be finite, and in seconds, got {time:g}")
            if time < self._time:  # the age of what the old clock stamped is unknown
                self._start(since=time)
            self._time = time
            self._envelope.advance(time)
        return time

    def _sensor(self, source: int) -> RangeSensor:
        """Return a range sensor by its number."""
        if not 1 <= source <= len(self._senses.ranges):
            raise InputError(
                f"source: expected a range sensor from 1 to {len(self._senses.ranges)}, "
                f"got {shown(source)}; see shield.range_sensors"
            )
        return self._senses.ranges[source - 1]

    def _take_gap(
        self, sensor: RangeSensor, reading: GapReading, measured_at: float, time: float
    ) -> None:
        """Give a sensor its gap."""
        if self._field is None:
            sensor.add_gap(reading, measured_at, time)
        else:
            sensor.gaps.drop("a field needs whole scans, and this is one range")

    def _ask(self, time: float, request: float, steering: float, by_operator: bool) -> None:
        """Note a request."""
        self._request = request
        self._request_time = time
        self._by_operator = by_operator
        if isfinite(request):
            self._steering.ask(steering, self._speed_under(request, time))

    def _speed_under(self, command: float, time: float) -> float:
        """Return the speed that a yaw rate goes with. It is zero once the vehicle must stand."""
        if self.terms.speed_commands or self._steering.is_angle:
            return command
        odometer = self._senses.odometer
        return 0.0 if odometer.reads_zero else min(odometer.speed, odometer.most_speed(time))

    def _is_manual(self, time: float) -> bool:
        """Say whether an operator's request is in force."""
        return self._by_operator and time - self._request_time <= self.command_timeout

    def _answer(self, time: float) -> tuple[float, float]:
        """Decide on the present request and readings, and note what is sent."""
        terms = self.terms
        is_fresh = time - self._request_time <= self.command_timeout
        is_driven = is_fresh and isfinite(self._request) and not self._stopped
        field = self._field
        if field is not None:
            is_driven = is_driven and self._senses.has_quorum(time)  # or it would spin on blind
            is_manual = self._is_manual(time)
            reverse = is_manual and self._request < 0
            field.aim(reverse, lambda speed: self._steering.at(speed, is_driven), is_manual)
        if self._stopped:
            self.outcome = ShieldOutcome.STOPPED
            output = terms.full_braking
            steering = self._steering.at(0.0, False)
            steering = steering if field is None else field.held(steering)
        elif field is None:
            output = self._limited(time, self._wanted(time, is_fresh))
            steering = self._steering.at(self._speed_under(output, time), is_driven)
        else:
            output, steering = self._steered(time, self._wanted(time, is_fresh), field)
        silence = time - self._sent_at
        if silence > self._longest_silence:
            self._longest_silence = silence
        if silence > terms.period + 1e-6:  # a time since 1970 is rounded by less
            message = (
                f"the guard sent nothing for {silence * 1e3:.0f} ms, but shield.period is "
                f"{terms.period * 1e3:g} ms; only the actuator's own timeout kept the gap safe"
            )
            self._senses.watch.report(Assumption.LATE_OUTPUT, time, message)
        self._sent_at = time
        self._envelope.record(time, output)
        if field is not None:
            field.record(time, output, steering)
            output = output * field.direction + 0.0  # never -0.0
        self._sent_output = output
        self._sent_steering = steering
        return output, steering

    def _wanted(self, time: float, is_fresh: bool) -> float:
        """Return what the rule is asked for, and set ``outcome``. Each step can only lower it."""
        terms = self.terms
        rule = self._rule
        senses = self._senses
        room = senses.room(time)
        wanted = self._request
        if self._field is not None:
            room = inf
            if self._field.direction < 0:  # only an operator may keep it going that way
                wanted = -wanted if self._by_operator else -abs(wanted)
        rule.look(time, -inf if senses.doubts_speed(time) else room)

        outcome = ShieldOutcome.PASSED
        if not is_fresh:
            outcome = ShieldOutcome.NO_REQUEST
            wanted = max(wanted, rule.lowest) if -inf < wanted < rule.gentle else rule.gentle
        elif not isfinite(wanted):
            outcome = ShieldOutcome.NOT_FINITE
            wanted = rule.gentle
        elif not rule.lowest <= wanted <= rule.highest:
            outcome = ShieldOutcome.SATURATED
            wanted = rule.lowest if wanted < rule.lowest else rule.highest

        ceiling = rule.highest
        reason = outcome
        if not senses.has_quorum(time):
            ceiling, reason = rule.gentle, ShieldOutcome.SILENT_SENSOR
        elif terms.max_speed < inf:
            ceiling, reason = min(rule.top_speed_limit(), ceiling), ShieldOutcome.TOP_SPEED
        self._ceiling = ceiling
        if wanted > ceiling:
            wanted, outcome = ceiling, reason

        if terms.buffer > 0 and not terms.speed_commands and senses.deciding.reading is not None:
            relative_speed = voted_relative_speed(senses.ranges, terms.liars)
            self._cut = next_cut(terms, self._cut, time, wanted, rule.spare(0.0), relative_speed)
            if self._cut[1] > 0 and wanted > rule.lowest:
                wanted, outcome = max(wanted - self._cut[1], rule.lowest), ShieldOutcome.EASED
        self.outcome = outcome
        return wanted

    def _limited(self, time: float, wanted: float) -> float:
        """Return as much as fits into the room, and change ``outcome`` if that is less."""
        rule = self._rule
        output = rule.largest_up_to(wanted)
        if output < wanted or (output == rule.lowest and rule.spare(output) < 0):
            self.outcome = ShieldOutcome.LIMITED
            if output == rule.lowest:
                self.outcome = self._senses.why_no_room(time)
        return output

    def _steered(self, time: float, wanted: float, field: FieldRule) -> tuple[float, float]:
        """Return as much as fits on the floor, and change ``outcome`` if that is less."""
        asked = field.asked(wanted)
        output, steering = field.steer(wanted)
        if (output, steering) != asked or (output == field.lowest and field.spare(output) < 0):
            self.outcome = ShieldOutcome.LIMITED
            if output == field.lowest and steering == field.held(steering):
                self.outcome = self._senses.why_no_room(time)
                if self.outcome is ShieldOutcome.TOO_CLOSE and field.room == -inf:
                    self.outcome = ShieldOutcome.NO_MEASUREMENT
                elif self.outcome is ShieldOutcome.TOO_CLOSE and field.is_blind(wanted):
                    self.outcome = ShieldOutcome.UNSEEN
        elif self.outcome is ShieldOutcome.PASSED and steering != self._steering.at(output, True):
            is_heard = self._senses.has_quorum(time)
            self.outcome = ShieldOutcome.SATURATED if is_heard else ShieldOutcome.SILENT_SENSOR
        return output, steering

    def _under(
        self,
        time: float,
        terms: ShieldTerms,
        follower_allows: float | None,
        ahead_can_brake: float | None,
    ) -> tuple[Envelope, Senses, Rule]:
        """Return the past and the rule under new terms, or refuse them."""
        if self._stopped:
            raise TermsRefusedError("the guard is stopped: start a new one with the new terms")
        check_change(self.terms, terms, follower_allows, ahead_can_brake)
        if not self._senses.has_quorum(time) or self._senses.doubts_speed(time):
            raise TermsRefusedError("there is no valid measurement to check the new terms with")
        check_braking_in_effect(self._envelope, terms)
        envelope = self._envelope.under(terms)
        senses = self._senses.under(envelope, time)
        if self._field is None:
            rule = _rule_for(envelope, senses.odometer)
            rule.look(time, senses.room(time))
        else:
            rule = self._field.under(envelope, senses.odometer, time)
            rule.look(time, inf)
        if not rule.spare(rule.lowest) >= 0:
            raise TermsRefusedError(
                "the gap is too short for the new terms: drop back or slow down, and try again"
            )
        return envelope, senses, rule


def _rule_for(envelope: Envelope, odometer: Odometer) -> Rule:
    """Return the rule for the kind of command that an envelope is of."""
    kind = SpeedRule if envelope.terms.speed_commands else AccelerationRule
    return kind(envelope, odometer)
