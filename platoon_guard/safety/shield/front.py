"""`Shield`: the guard behind one call, for a control loop that reads all its sensors together."""

from math import inf

from ...errors import InputError
from .guard import LARGEST_TIME, VehicleGuard
from .needed_gap import needed_gap
from .terms import Certified, ShieldTerms


class Shield(VehicleGuard):
    """The shield of one follower that takes accelerations, for a control loop of your own.

    Call `step` at least once every ``shield.period``, and send the vehicle what it returns. It
    passes the largest demand u, up to the request, with

        distance(u)  <=  gap - gap error - min_gap + v_ahead² / (2 B)

    where distance(u) is the most that the vehicle travels if u is followed by full braking. What
    was sent before the first step counts as ``shield.accel``, so it may start while moving. If
    the vehicle has been driving steadily, call `start_steady` first.

    It is a `VehicleGuard` with one range sensor. Use that class itself for speed commands, scans,
    several sensors, or sensors with rates of their own.

    Parameters
    ----------
    certificate : Certificate
        From ``plan --guard shield``. It is verified here.
    vehicle : int
        The follower's number. Vehicle 1 is the last.

    Raises
    ------
    InputError
        The certificate is not such a shield's, or has no such follower.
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
    >>> shield = pg.Shield(pg.plan(scenario, guard="shield"), vehicle=1)
    >>> round(shield.needed_gap(25.0), 2)
    11.39
    >>> shield.step(0.00, request=1.0, gap=40.0, speed=25.0, relative_speed=0.0)
    1.0
    >>> shield.step(0.05, request=1.0, gap=8.0, speed=25.0, relative_speed=0.0)
    -8.0
    >>> shield.outcome.value
    'braking fully: inside the needed gap'
    """

    def __init__(self, certificate: Certified | ShieldTerms, vehicle: int = 1) -> None:
        super().__init__(certificate, vehicle)
        if self.terms.speed_commands:
            raise InputError("certificate: it is for speed commands, so use VehicleGuard")
        if len(self.terms.range_sensors) > 1:
            raise InputError("certificate: it is for several range sensors, so use VehicleGuard")

    def step(
        self,
        time: float,
        request: float,
        gap: float | None,
        speed: float | None,
        relative_speed: float | None,
        measured_at: float | None = None,
    ) -> float:
        """Return the demand to send now: the request, or as much of it as is safe.

        Parameters
        ----------
        time : float
            Now, in s, on any steady clock: one that never jumps ahead. If it goes back, the
            shield starts afresh, and takes only what is measured later.
        request : float
            The whole acceleration that the controller asks for, in m/s². One that is not
            finite becomes gentle braking.
        gap : float or None
            The measured gap, bumper to bumper, in m.
        speed : float or None
            The vehicle's own measured speed, in m/s.
        relative_speed : float or None
            The measured speed of the vehicle ahead less the vehicle's own, in m/s. It is not
            used if the certificate declares no such sensor.
        measured_at : float, optional
            When the three were measured, in s; by default ``time``. A value that is ``None`` or
            not finite is left out, and the last valid one ages. Gentle braking follows after
            three times ``shield.sensor_period``, and at least 0.25 s.

        Returns
        -------
        float
            The demand in m/s², from ``-brake`` to ``accel``. It may stay in force for one
            ``period``. After that the actuator must brake fully, unless a new demand has come.
            Every demand must arrive: the next step counts on this one having replaced the last.
        """
        if not abs(time) < LARGEST_TIME:
            self._start()
            self._time = inf  # so the next usable time counts as having gone back
            return self.terms.full_braking
        if speed is not None:
            self.sense_speed(time, speed, measured_at)
        if gap is not None:
            self.sense_range(time, gap, 0.0, inf, relative_speed, measured_at)
        elif relative_speed is not None:
            self.sense_relative_speed(time, relative_speed, measured_at)
        return self.command(time, request)[0]

    def needed_gap(self, speed: float, relative_speed: float = 0.0) -> float:
        """Return the least measured gap, in m, at which a steady vehicle is left alone.

        ``speed`` is the vehicle's own, and ``relative_speed`` that of the vehicle ahead less it,
        both in m/s. With a relative-speed sensor, it is for a fresh measurement. Without one, it
        is for ranges every ``shield.sensor_period``, as ``plan`` prints it. The ``buffer`` is not
        included.
        """
        fresh = self.terms.range_sensors[0].relative_speed_sensor
        return needed_gap(self.terms, speed, relative_speed, fresh=fresh)
