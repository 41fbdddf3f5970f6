"""A planner and its guards, with their real protocol logic, on a made-up clock, disk and network.

The bounds that each guard puts on its commands are recorded apart from what the protocol believes.
"""

from functools import cache

import numpy as np

from platoon_guard import InputError
from platoon_guard.planning.rollout import Rollout
from platoon_guard.safety.certificate import parse_certificate
from platoon_guard.safety.certificate_file import digest
from platoon_guard.safety.linear.guard_protocol import GuardProtocol, Surroundings
from platoon_guard.safety.linear.records import GuardStatus, parse_state
from platoon_guard.safety.linear.switching import needed_hold
from support import independent
from support.problems import certificate_of

STEP = 0.5  # s, the platoon's sample time
SILENCE = 3.0  # s after which a guard counts as missing
GAINS = abs(independent.gains(independent.F, independent.G, independent.GAPS, 200)).astype(float)

parsed_status = cache(GuardStatus.from_json)
parsed_certificate = cache(parse_certificate)


@cache
def claim(upper):
    return certificate_of(list(upper))


class Inbox:
    """One process's end of the network. Each sender's messages keep their order."""

    def __init__(self):
        self.queues, self.heard, self.latest = {}, {}, {}

    def alive(self, now):
        return [status for when, status in self.heard.values() if now - when < SILENCE]

    def hear(self, text, now):
        status = parsed_status(text)
        self.heard[status.instance] = now, status


class Guard:
    """One guard's process. ``disk`` is its state file's text."""

    def __init__(self, fleet, vehicles, disk, pinned):
        self.fleet, self.vehicles, self.disk, self.pinned = fleet, vehicles, disk, pinned
        self.inbox, self.write_steps, self.disk_full = Inbox(), 0, False
        self.instance = str(fleet.next_number())
        fleet.enforce(vehicles, [0.0] * 3)
        identity = GuardStatus(
            "/guard", self.instance, vehicles, "clamp", True, pinned=bool(pinned)
        )
        surroundings = Surroundings(
            lambda: fleet.now, lambda box: fleet.enforce(vehicles, box.upper), self.store
        )
        self.protocol = GuardProtocol(identity, surroundings, disk and parse_state(disk))
        if pinned:
            self.take(claim(tuple(pinned)).to_json())

    def store(self, text):
        self.fleet.advance(self.write_steps)
        if self.disk_full:
            raise InputError("the disk is full")
        self.disk = text

    def take(self, text):
        certificate = parsed_certificate(text)
        hold = needed_hold(certificate, self.protocol.box, self.protocol.history)
        self.protocol.accept(certificate, digest(text), hold)
        self.protocol.tick()

    def work(self):
        self.protocol.hear(self.inbox.alive(self.fleet.now))
        self.protocol.tick()
        return self.protocol.status().to_json()


class Fleet:
    """Guards are known by their place in ``split``.

    Those in ``cut`` are out of reach, those in ``deaf`` send but do not receive, and messages to
    or from those in ``slow`` stay on their way, even when their sender has ended.
    """

    def __init__(self, upper, split=((1,), (2,), (3,)), pinned=False):
        self.now, self.schedule, self.numbers = 0.0, [], 0
        self.present = np.zeros(3)
        self.cut, self.deaf, self.slow = set(), set(), set()
        self.guards = [Guard(self, vehicles, None, pinned and upper) for vehicles in split]
        self.rollout = None
        if not pinned:
            self.restart_planner(upper)

    def next_number(self):
        self.numbers += 1
        return self.numbers

    def enforce(self, vehicles, upper):
        for vehicle in vehicles:
            self.present[vehicle - 1] = upper[vehicle - 1]

    def advance(self, steps):
        self.schedule += [self.present.copy()] * steps
        self.now += STEP * steps

    def in_force(self):
        return self.present.tolist()

    def worst(self):
        """The most that an attacker can close a 1 m gap, until now or if these bounds stay."""
        boxes = np.array(self.schedule + [self.present] * 60)
        return max(
            sum(np.convolve(GAINS[:, gap, i], boxes[:, i]) for i in range(3)).max()
            for gap in range(2)
        )

    def change(self, upper):
        self.rollout.retarget(claim(tuple(upper)))

    def restart_planner(self, upper):
        self.rollout, self.inbox = Rollout(claim(tuple(upper)), []), Inbox()
        self.planner = f"planner {self.next_number()}"

    def restart_guard(self, place, forget=False, pinned=None):
        old = self.guards[place]
        disk = None if forget else old.disk
        self.guards[place] = Guard(self, old.vehicles, disk, pinned or old.pinned)

    def exchange(self):
        """Let every process work, and pass on what can get through, with no time passing."""
        for _ in range(3):
            for place in range(len(self.guards)):
                self._serve_guard(place)
            if self.rollout is not None:
                self._serve_planner()

    def run(self, steps):
        for _ in range(steps):
            self.exchange()
            self.advance(1)
        return self.in_force()

    def _serve_guard(self, place):
        guard = self.guards[place]
        if place not in self.slow:
            # The newest sender comes first, so what an ended one sent arrives last.
            for sender, (origin, texts) in reversed(list(guard.inbox.queues.items())):
                while texts and origin not in self.slow:
                    if sender.startswith("planner"):
                        guard.take(texts.pop(0))
                    else:
                        guard.inbox.hear(texts.pop(0), self.now)
        status = guard.work()
        if place not in self.cut:
            inboxes = [self.inbox] if self.rollout else self._reachable()
            for inbox in inboxes:
                inbox.queues.setdefault(guard.instance, (place, []))[1].append(status)

    def _serve_planner(self):
        for origin, texts in self.inbox.queues.values():
            while texts and origin not in self.slow:
                self.inbox.hear(texts.pop(0), self.now)
        self.rollout.update(self.inbox.alive(self.now), self.now)
        for inbox in self._reachable():
            if inbox.latest.get(self.planner) != self.rollout.text:  # the topic is latched
                inbox.latest[self.planner] = self.rollout.text
                inbox.queues.setdefault(self.planner, (None, []))[1].append(self.rollout.text)

    def _reachable(self):
        lost = self.cut | self.deaf
        return [guard.inbox for i, guard in enumerate(self.guards) if i not in lost]
