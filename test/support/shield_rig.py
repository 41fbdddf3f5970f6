"""One shielded vehicle's sensors and controller, played by a test."""

import threading
import time
from contextlib import contextmanager

from geometry_msgs.msg import AccelStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

import platoon_guard as pg
from platoon_guard.nodes.middleware import stamp_of
from support.places import CONFIG
from support.waiting import until

# With so long a period and timeout, a loaded machine causes no fault.
PERIOD = 0.6
PATIENT = {"mode": "shield", "sensor_timeout": 5.0}
VOTE = {"shield__range_sensors": 3, "shield__liars": 1}
FIELD = {"field__footprint": 0.15, "field__scanner": [0.05, 0.0, 1.0], "field__max_steering": 1.0}


def certificate(name="highway", **changes):
    scenario = pg.load_scenario(CONFIG / f"{name}_shield.yaml")
    values = {"model.vehicles": 4, "shield.period": PERIOD}
    values |= {key.replace("__", "."): value for key, value in changes.items()}
    return pg.plan(scenario.updated(values), guard="shield")


def number_in(message):
    return (message.accel if isinstance(message, AccelStamped) else message.twist).linear.x


def steering_in(message):
    return (message.accel if isinstance(message, AccelStamped) else message.twist).angular.z


def shield(net, claim=None, **parameters):
    parameters = PATIENT | {"vehicles": [1]} | parameters
    return net.start("guard", certificate_file=net.file(claim or certificate()), **parameters)


@contextmanager
def repeating(work, period=0.02):
    """Call a function over and over, on a thread."""
    stop = threading.Event()

    def run():
        while not stop.wait(period):
            work()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class Car:
    """Publishes ``gap`` and ``speed`` at 50 Hz, except for the sensors named in ``silent``."""

    def __init__(self, net, vehicle=1, kind=AccelStamped, sender=None, gap=500.0, speed=0.0):
        prefix = f"vehicle_{vehicle}"
        self.kind = kind
        self.gap = gap
        self.speed = speed
        self.silent = set()
        self.stamp = time.time_ns
        self.heard = net.listen(kind, f"{prefix}/demand_safe")
        self.demands = (sender or net).publisher(kind, f"{prefix}/demand")
        self._publishers = {
            "speed": net.publisher(Odometry, f"{prefix}/odom"),
            "relative_speed": net.publisher(TwistStamped, f"{prefix}/relative_speed"),
            "gap": net.publisher(Range, f"{prefix}/range"),
        }
        self._marks = iter(range(1, 10**6))

    def __enter__(self):
        self._running = repeating(self.sense)
        self._running.__enter__()
        return self

    def __exit__(self, *error):
        self._running.__exit__(*error)

    def sense(self):
        stamp = stamp_of(self.stamp())
        messages = {
            "speed": Odometry(),
            "relative_speed": TwistStamped(),
            "gap": Range(range=self.gap, min_range=0.02, max_range=1000.0),
        }
        messages["speed"].twist.twist.linear.x = self.speed
        for name, message in messages.items():
            message.header.stamp = stamp
            if name not in self.silent:
                self._publishers[name].publish(message)

    def demand(self, value, steering=0.0):
        message = self.kind()
        body = message.accel if self.kind is AccelStamped else message.twist
        body.linear.x = float(value)
        body.angular.z = float(steering)
        return message

    def exchange(self, message, fits):
        """Send a demand until an output fits, and return that output."""
        seen = len(self.heard)

        def answer():
            found = next(filter(fits, self.heard[seen:]), None)
            if found is None:
                self.demands.publish(message)
            return found

        return until(answer)

    def ask(self, value, fits=lambda output: True):
        """Return the first output for a request that fits. It is known by its steering."""
        mark = next(self._marks)
        answer = self.exchange(
            self.demand(value, mark), lambda m: steering_in(m) == mark and fits(number_in(m))
        )
        return number_in(answer)

    def passes(self, value):
        return self.ask(value, lambda output: output == value) == value

    def wait_for(self, value):
        """Wait until the latest output is ``value``, and return its message."""
        return until(lambda: self.heard and number_in(last := self.heard[-1]) == value and last)
