"""The handover protocol, case by case, with the planner's and the guards' real logic."""

from dataclasses import replace

import pytest

from platoon_guard import Box, plan
from platoon_guard.planning.rollout import Rollout
from platoon_guard.safety.certificate_file import digest
from platoon_guard.safety.linear.records import GuardStatus
from support.fleet import Fleet
from support.problems import BOX_A, BOX_B, certificate_of, platoon

HELD = [0.05] * 3


def driving(upper=BOX_A, **options):
    fleet = Fleet(upper, **options)
    assert fleet.run(60) == upper
    return fleet


def test_the_first_bounds_need_no_hold_and_no_running_clock():
    fleet = Fleet(BOX_A)
    fleet.exchange()
    assert (fleet.in_force(), fleet.now) == (BOX_A, 0)


def test_a_change_goes_through_the_intersection_and_stays_safe():
    fleet = driving()
    fleet.change(BOX_B)
    assert fleet.run(7) == HELD
    assert fleet.run(3) == BOX_B
    assert fleet.worst() < 1


def test_a_missing_guard_keeps_the_others_at_the_intersection():
    fleet = driving()
    fleet.cut = {0}
    fleet.change(BOX_B)
    assert fleet.run(100) == [0.40, 0.05, 0.05]
    assert fleet.rollout.awaited == ["no guard reports for vehicle 1"]
    fleet.cut = set()
    assert fleet.run(7) == HELD
    assert fleet.run(5) == BOX_B


def test_a_second_change_in_mid_hold_starts_the_hold_again():
    fleet = driving()
    fleet.change(BOX_B)
    fleet.run(6)
    fleet.change([0.05, 0.89, 0.05])
    assert fleet.run(7) == HELD
    assert fleet.run(5) == [0.05, 0.89, 0.05]


def test_a_restart_without_state_waits_for_a_guard_that_is_out_of_reach():
    fleet = driving(split=[(1,), (2, 3)])
    fleet.cut = {0}
    fleet.restart_planner(BOX_B)
    fleet.restart_guard(1, forget=True)
    assert fleet.run(100) == [0.40, 0, 0]
    assert fleet.rollout.bounds.upper.tolist() == BOX_B
    fleet.cut = set()
    assert fleet.run(7) == [0.05, 0, 0]
    assert not fleet.rollout.guaranteed
    assert fleet.run(20) == BOX_B
    assert fleet.worst() < 1


@pytest.mark.parametrize("restarts_too", [False, True])
def test_a_guard_answers_for_what_it_let_another_widen_to(restarts_too):
    fleet = driving(split=[(1,), (2, 3)])
    fleet.change(BOX_B)
    fleet.run(2)
    fleet.deaf = {0}  # it has confirmed, and misses the release
    assert fleet.run(60) == BOX_B
    fleet.deaf = set()
    fleet.restart_planner(BOX_A)
    fleet.restart_guard(1, forget=True)
    if restarts_too:
        fleet.restart_guard(0)
    assert fleet.run(1) == [0.05, 0, 0]
    assert fleet.guards[0].protocol.history.upper[1] == 0.9
    assert fleet.run(60) == BOX_A
    assert fleet.worst() < 1


def test_a_pinned_guard_counts_at_the_start_if_it_has_the_planners_bounds():
    for pinned, expected in ((BOX_A, [0.05, 0.05]), (BOX_B, [0, 0])):
        fleet = Fleet(BOX_A, [(1,), (2, 3)])
        fleet.restart_guard(0, pinned=pinned)
        fleet.deaf = {0}
        assert fleet.run(20)[1:] == expected


def test_a_release_that_comes_after_another_handover_is_void():
    fleet = driving()
    fleet.change(BOX_B)
    fleet.run(60)
    late = fleet.rollout.text
    fleet.restart_planner(BOX_A)
    fleet.run(60)
    fleet.cut = {1}
    fleet.guards[1].take(late)
    assert fleet.run(60) == [0.40, 0.05, 0.05]


def test_a_guard_that_lost_its_state_gets_a_handover_of_its_own():
    fleet = driving()
    fleet.restart_guard(0, forget=True)
    assert fleet.run(12) == BOX_A


def test_the_planner_names_late_guards_by_their_vehicles():
    rollout = Rollout(certificate_of(BOX_A), [])
    late = GuardStatus("/guard", "1", (2, 3), "clamp", True)
    refusing = replace(late, vehicles=(1,), refusal="no")
    rollout.update([late, refusing, replace(late, pinned=True), replace(late, unsaved=True)], 0)
    assert rollout.awaited == [
        "/guard (vehicle 2, 3) has not confirmed",
        "/guard (vehicle 1) refuses: no",
        "/guard (vehicle 2, 3) is pinned to a certificate file",
        "/guard (vehicle 2, 3) cannot write its state file",
    ]


@pytest.mark.parametrize("changed", [BOX_A, BOX_B, [0.2, 0.05, 0.05]])
def test_a_restarted_planner_notices_that_it_undoes_a_change(changed):
    fleet = driving()
    fleet.change(changed)
    fleet.run(30)
    assert fleet.rollout.undone is None
    fleet.restart_planner(BOX_A)
    fleet.run(1)
    undone = fleet.rollout.undone
    assert (undone and undone.upper.tolist()) == (None if changed == BOX_A else changed)


def test_a_past_too_large_to_sum_is_never_released():
    rollout = Rollout(certificate_of(BOX_A), [])
    for now in range(5):
        status = GuardStatus("g", "1", (1, 2, 3), "clamp", True, digest(rollout.text))
        rollout.update([replace(status, history=Box.symmetric([1e30] * 3))], now)
    assert rollout.phase != "released"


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


@pytest.mark.parametrize("mode", ["governor", "off", "unheard of"])
def test_only_a_clamps_word_confirms_fixed_bounds(mode):
    rollout = Rollout(certificate_of(BOX_A), [])
    rollout.update([GuardStatus("/guard", "1", (1, 2, 3), mode, True, digest(rollout.text))], 0.0)
    (reason,) = rollout.awaited
    assert reason.endswith(f"is a {mode}, so fixed bounds are withheld")
