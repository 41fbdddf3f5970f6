"""A guard's own side of the protocol: pinned peers, slow and failing disks, and the state file."""

from dataclasses import replace

import pytest

from platoon_guard import Box, InputError
from platoon_guard.errors import listed
from platoon_guard.safety.linear import guard_protocol
from platoon_guard.safety.linear.records import (
    GuardStatus,
    HandoverNote,
    load_state,
    parse_state,
    spans,
)
from support.fleet import Fleet, claim
from support.places import STORED
from support.problems import BOX_A, BOX_B, certificate_of

TWO = [(1,), (2, 3)]


def pinned(split=TWO):
    fleet = Fleet(BOX_A, split, pinned=True)
    assert fleet.run(40) == BOX_A
    return fleet


def test_pinned_guards_that_differ_fall_back_and_hold_once_they_agree():
    fleet = pinned()
    fleet.restart_guard(1, pinned=BOX_B)
    assert fleet.run(40) == [0.05] * 3
    first = fleet.guards[0].protocol
    assert first.conflict == "/guard (vehicle 2, 3) has a certificate with other bounds"
    fleet.cut = {1}  # silence is no agreement
    fleet.run(20)
    first.trust_silent_peers()
    assert fleet.run(20) == [0.05] * 3 and first.conflict
    fleet.cut = set()
    fleet.restart_guard(0, pinned=BOX_B)
    assert fleet.run(7) == [0.05] * 3
    assert fleet.run(20) == BOX_B
    assert fleet.worst() < 1
    assert not any(guard.protocol.conflict for guard in fleet.guards)


@pytest.mark.parametrize(("forget", "expected"), [(True, 0.9), (False, 0.05)])
def test_silent_peers_are_trusted_only_by_a_guard_that_knows_no_other_bounds(forget, expected):
    fleet = pinned()
    fleet.cut = {0}
    fleet.restart_guard(1, forget, BOX_B)
    assert fleet.run(20)[1] <= 0.05
    protocol = fleet.guards[1].protocol
    protocol.trust_silent_peers()
    protocol.tick()
    assert fleet.in_force()[1] == expected
    assert protocol.awaited == ["no guard reports for vehicle 1"]


def test_a_pinned_guard_does_not_count_on_a_peer_that_is_unpinned_or_cannot_save():
    fleet = pinned()
    protocol, peer = fleet.guards[0].protocol, fleet.guards[1].protocol.status()
    for change, words in [
        ({"pinned": False}, "pin every guard or none"),
        ({"unsaved": True}, "cannot write"),
        ({"goal": None}, "does not have these bounds"),
    ]:
        protocol.hear([replace(peer, **change)])
        assert words in protocol.awaited[0]


def test_a_hold_that_cannot_be_computed_never_ends(monkeypatch):
    def too_long(*_):
        raise InputError("too many steps")

    fleet = pinned()
    monkeypatch.setattr(guard_protocol, "hold_before", too_long)
    for place in (0, 1):
        fleet.restart_guard(place, pinned=BOX_B)
    assert fleet.run(40) == [0.05] * 3
    assert "too many steps" in fleet.guards[0].protocol.awaited[0]


def test_guards_that_follow_a_planner_leave_their_differences_to_it():
    fleet = Fleet(BOX_A, TWO)
    fleet.run(1)
    protocol, peer = fleet.guards[0].protocol, fleet.guards[1].protocol.status()
    other = replace(peer, goal=Box.symmetric(BOX_B))
    protocol.hear([other])
    assert fleet.in_force() == BOX_A
    protocol.hear([replace(other, pinned=True)])
    assert fleet.in_force()[0] == 0.05 and protocol.conflict


def test_a_slow_write_takes_nothing_from_the_hold():
    fleet = Fleet(BOX_A, [(1, 2, 3)])
    fleet.run(40)
    fleet.cut = {0}
    fleet.guards[0].write_steps = 6
    for _ in range(2):  # the second is the same again, as after a broken link
        fleet.guards[0].take(claim(tuple(BOX_B)).to_json())
    assert fleet.run(20) == BOX_B
    held = [box.tolist() for box in fleet.schedule[40:48]]
    assert held == [[0.05] * 3] * 8


def test_a_guard_that_cannot_save_narrows_and_holds_up_the_handover_until_it_can():
    fleet = Fleet(BOX_A, TWO)
    fleet.run(2)
    fleet.guards[0].disk_full = True
    fleet.change(BOX_B)
    assert fleet.run(30) == [0.05] * 3
    fleet.guards[0].disk_full = False
    assert fleet.run(12) == BOX_B


def test_a_governor_leaves_the_physical_limits_as_history():
    guard = Fleet(BOX_A, [(1, 2, 3)]).guards[0]
    guard.protocol.give_way_to_governor(claim(tuple(BOX_A)), "name")
    box, history = parse_state(guard.disk)
    assert box.is_zero and history.upper.tolist() == [1, 1, 1]


def test_state_files(tmp_path):
    assert load_state(str(STORED / "guard.state.v1.json"))[1].upper.tolist() == BOX_A
    assert load_state(str(tmp_path / "none")) is None
    (tmp_path / "other").write_text('{"version": 2}')
    with pytest.raises(InputError, match="version 1; delete"):
        load_state(str(tmp_path / "other"))


@pytest.mark.parametrize("note", [[], {"planner": 1}, {"next": 1}])
def test_a_malformed_handover_is_refused(note):
    with pytest.raises(InputError):
        HandoverNote.of(certificate_of(BOX_A, handover=note))


def test_vehicles_and_bounds_in_words():
    assert listed(range(1, 11)) == "1, 2, 3, 4, 5, 6, 7, 8 and 2 more"
    assert spans(Box.symmetric(BOX_B), [2, 4]) == "[-0.9, 0.9], [0, 0]"


def test_a_pinned_guard_with_no_memory_holds_for_its_peers_past():
    fleet = pinned()
    fleet.restart_guard(0, pinned=BOX_B)
    fleet.restart_guard(1, forget=True, pinned=BOX_B)
    assert fleet.run(5) == [0.05, 0, 0]
    assert fleet.run(20) == BOX_B
    assert fleet.worst() < 1


def test_a_guard_with_no_certificate_knows_of_no_other_vehicles():
    assert Fleet(BOX_A).guards[0].protocol.others == []


def test_a_status_must_be_an_object():
    with pytest.raises(InputError, match="JSON object"):
        GuardStatus.from_json("[]")
