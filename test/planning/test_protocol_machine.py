"""No order of restarts, partitions, slow writes, late messages and changes lets a gap close."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from support.fleet import Fleet
from support.problems import BOX_A, BOX_B

# Each is safe alone. Most mixes of two, and most direct switches, are not.
BOXES = st.sampled_from([BOX_B, BOX_A, [0.05, 0.05, 0.40]])
SPLITS = st.sampled_from([[(1,), (2, 3)], [(1,), (2,), (3,)], [(2,), (1, 3)], [(1, 2, 3)]])
PLACES = st.integers(0, 2)
SOME = st.sets(PLACES, max_size=2)
STEPS = st.sampled_from([10, 1, 0, 3, 20])


class Protocol(RuleBasedStateMachine):
    """The one assumption is that some guard which has had bounds keeps its memory."""

    PINNED = False

    @initialize(box=BOXES, split=SPLITS)
    def start(self, box, split):
        self.fleet, self.goal = Fleet(box, split, self.PINNED), box
        self.fleet.exchange()
        self.fleet.advance(40)

    def restart(self, place, forget, pinned=None):
        guards = self.fleet.guards
        place %= len(guards)
        others = [guard.protocol.box for guard in guards if guard is not guards[place]]
        another_remembers = any(box is not None and not box.is_zero for box in others)
        self.fleet.restart_guard(place, forget and another_remembers, pinned)

    @rule(place=PLACES, box=BOXES, steps=STEPS)
    def replace_all_but_one_that_is_out_of_reach(self, place, box, steps):
        place %= len(self.fleet.guards)
        self.fleet.cut = {place}
        if not self.PINNED:
            self.goal = box
            self.fleet.restart_planner(box)
        for other in set(range(len(self.fleet.guards))) - {place}:
            self.restart(other, True, self.PINNED and box)
        self.fleet.run(steps)

    @rule(place=PLACES, forget=st.booleans(), steps=STEPS)
    def restart_guard(self, place, forget, steps):
        self.restart(place, forget)
        self.fleet.run(steps)

    @rule(fault=st.sampled_from(["cut", "deaf", "slow"]), places=SOME, steps=STEPS)
    def set_network(self, fault, places, steps):
        setattr(self.fleet, fault, places)
        self.fleet.run(steps)

    @rule(place=PLACES, write_steps=st.sampled_from([7, 0, 2]), full=st.booleans())
    def set_disk(self, place, write_steps, full):
        guard = self.fleet.guards[place % len(self.fleet.guards)]
        guard.write_steps, guard.disk_full = write_steps, full

    @invariant()
    def no_attacker_can_close_a_gap(self):
        assert self.fleet.worst() < 1

    def mend(self):
        self.fleet.cut, self.fleet.deaf, self.fleet.slow = set(), set(), set()
        for guard in self.fleet.guards:
            guard.write_steps, guard.disk_full = 0, False
        self.fleet.run(1)

    def assert_the_goal_is_reached(self):
        assert any(self.fleet.run(4) == self.goal for _ in range(40))
        assert self.fleet.worst() < 1


class WithAPlanner(Protocol):
    @rule(box=BOXES, steps=STEPS)
    def change(self, box, steps):
        self.goal = box
        self.fleet.change(box)
        self.fleet.run(steps)

    @rule(box=BOXES, places=SOME, forget=st.booleans(), cut=SOME, steps=STEPS)
    def restart_planner_and_guards(self, box, places, forget, cut, steps):
        self.goal = box
        self.fleet.restart_planner(box)
        for place in places:
            self.restart(place, forget)
        self.fleet.cut = cut
        self.fleet.run(steps)

    @rule()
    def recover(self):
        self.mend()
        if len(self.fleet.guards) == 1:  # it keeps whichever planner's certificate came last
            self.fleet.change(self.goal)
        self.assert_the_goal_is_reached()


class Pinned(Protocol):
    PINNED = True

    @rule(box=BOXES, places=st.sets(PLACES, min_size=1), forget=st.booleans(), steps=STEPS)
    def pin(self, box, places, forget, steps):
        for place in places:
            self.restart(place, forget, box)
        self.fleet.run(steps)

    @rule(box=BOXES)
    def recover(self, box):
        self.goal = box
        for place in range(len(self.fleet.guards)):
            self.restart(place, False, box)
        self.mend()
        self.assert_the_goal_is_reached()


TestWithAPlanner, TestPinned = WithAPlanner.TestCase, Pinned.TestCase
TestWithAPlanner.settings = TestPinned.settings = settings(max_examples=40, stateful_step_count=12)
