"""The handover protocol, with the real planner's and guards' logic on a made-up clock."""

import independent
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import BOX_A, BOX_B, certificate_of, platoon

from platoon_guard import plan
from platoon_guard.planning.rollout import Rollout
from platoon_guard.safety.certificate import parse_certificate
from platoon_guard.safety.status import GuardStatus, digest
from platoon_guard.safety.switching import BoundsInForce, needed_hold

BOXES = [BOX_A, BOX_B, [0.05, 0.05, 0.40], [0.23, 0.23, 0.23]]


class Platoon:
    """One planner, and one guard for each vehicle."""

    def __init__(self, upper):
        self.now, self.schedule = 0.0, []
        self.guards = [BoundsInForce(0.0) for _ in range(3)]
        self.heard = [""] * 3
        self.rollout = Rollout(certificate_of(upper), [])

    def statuses(self, vehicles=(1, 2, 3)):
        reports = zip((1, 2, 3), self.heard, self.guards, strict=True)
        return [
            GuardStatus(f"g{v}", str(v), (v,), "clamp", True, heard, "", g.box, g.history)
            for v, heard, g in reports
            if v in vehicles
        ]

    def restart_planner(self, upper, hears=(1, 2, 3)):
        self.rollout = Rollout(certificate_of(upper), self.statuses(hears))

    def run(self, steps, connected=(1, 2, 3)):
        for _ in range(steps):
            text = self.rollout.text
            for i, guard in enumerate(self.guards):
                if i + 1 in connected and self.heard[i] != digest(text):
                    claim, self.heard[i] = parse_certificate(text), digest(text)
                    hold = needed_hold(claim, guard.box, guard.history)
                    guard.offer(claim.bounds, hold, claim.notes["handover"]["released"], self.now)
                guard.tick(self.now)
            self.rollout.update(self.statuses(connected), self.now)
            self.schedule.append(
                [g.box.upper[i] if g.box else 0.0 for i, g in enumerate(self.guards)]
            )
            self.now += 0.5
        return self.schedule[-1]


def test_the_first_bounds_need_no_hold():
    assert Platoon(BOX_A).run(1) == BOX_A


def test_a_change_goes_through_the_intersection_and_stays_safe():
    world = Platoon(BOX_A)
    world.run(60)
    world.rollout.retarget(certificate_of(BOX_B))
    assert world.run(7) == [0.05] * 3
    assert world.run(60) == BOX_B
    assert independent.worst_of_schedule(world.schedule) < 1


def test_a_missing_guard_keeps_the_others_at_the_intersection():
    world = Platoon(BOX_A)
    world.run(2)
    world.rollout.retarget(certificate_of(BOX_B))
    assert world.run(100, connected=(2, 3)) == [0.40, 0.05, 0.05]
    assert world.rollout.awaited == ["no guard reports for vehicle 1"]
    assert world.run(7) == [0.05] * 3
    assert world.run(5) == BOX_B


def test_a_second_change_in_mid_hold_starts_the_hold_again():
    world = Platoon(BOX_A)
    world.run(2)
    world.rollout.retarget(certificate_of(BOX_B))
    world.run(6)
    world.rollout.retarget(certificate_of([0.05, 0.89, 0.05]))
    assert world.run(7) == [0.05] * 3
    assert world.run(5) == [0.05, 0.89, 0.05]


def test_a_restarted_planner_that_hears_no_guard_at_first_still_hands_over():
    world = Platoon(BOX_A)
    world.run(2)
    world.restart_planner(BOX_B, hears=())
    assert world.run(7) == [0.05] * 3
    assert not world.rollout.guaranteed
    assert world.run(6) == BOX_B


def test_a_changed_danger_set_is_guaranteed_only_after_the_hold():
    rollout = Rollout(plan(platoon()), [])
    narrower = plan(platoon(danger__min_gap=0.5))
    rollout.retarget(narrower)
    status = GuardStatus("g", "1", (1, 2, 3), "clamp", True, digest(rollout.text))
    for now in (0.0, rollout.hold):
        rollout.update([status], now)
    assert rollout.hold > 0 and not rollout.guaranteed
    rollout.update([status], rollout.hold + 0.5)
    assert (rollout.phase, rollout.guaranteed) == ("released", True)


def test_fixed_bounds_are_withheld_while_a_governor_drives():
    limits, zero = certificate_of([1, 1, 1]).bounds, certificate_of([0, 0, 0]).bounds
    rollout = Rollout(certificate_of(BOX_A), [])
    for now in range(100):
        status = GuardStatus(
            "g", "1", (1, 2, 3), "governor", True, digest(rollout.text), "", zero, limits
        )
        rollout.update([status], now)
    assert rollout.bounds.is_zero


EVENT = st.tuples(
    st.sampled_from(["change", "restart planner", "restart guard", "nothing"]),
    st.sampled_from(BOXES),
    st.sets(st.sampled_from([1, 2, 3])) | st.just({1, 2, 3}),
    st.integers(1, 14),
)


@settings(max_examples=30)
@given(st.lists(EVENT, min_size=2, max_size=8))
def test_no_order_of_changes_restarts_and_lost_links_allows_a_crash(events):
    world, target = Platoon(BOX_A), BOX_A
    world.run(30)
    for event, box, connected, steps in events:
        if event == "change":
            world.rollout.retarget(certificate_of(target := box))
        elif event == "restart planner":
            world.restart_planner(target := box, connected)
        elif event == "restart guard":  # with its state file
            old = world.guards[steps % 3]
            world.guards[steps % 3] = BoundsInForce(world.now, old.box, old.history)
            world.heard[steps % 3] = ""
        world.run(steps, connected)
    assert np.allclose(world.run(70), target)
    assert independent.worst_of_schedule(world.schedule) < 1
