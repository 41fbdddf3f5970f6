import threading
import time

import numpy as np
from std_msgs.msg import String

from platoon_guard import verify
from platoon_guard.safety.certificate import parse_certificate
from support import independent
from support.network import ERROR, LATCHED, OK, WARN, Lane
from support.places import CARS, PAPER
from support.problems import BOX_A, BOX_B
from support.waiting import until


def latest(certificates):
    return parse_certificate(until(lambda: certificates)[-1].data)


def test_it_plans_at_start_up_and_refuses_a_bad_change_with_the_reason(net):
    net.start("planner", scenario=PAPER, model__gap=1)
    certificates = net.listen(String, "platoon/certificate", LATCHED)
    first = latest(certificates)
    assert verify(first).safe
    assert np.round(first.bounds.upper**2, 2).tolist() == [0.03, 0.05, 0.03]
    for changes, words in [
        ({"model__kp": 5}, "unstable"),
        ({"danger__min_gap": 2.0}, "holds the origin"),
        ({"limits__upper": [1.0, 1.0]}, "wrong shape"),
        ({"planner__method": "exact", "disturbance__upper": 1.0}, "no safe bounds"),
        ({"scenario": "nowhere.yaml"}, "cannot read"),
    ]:
        result = net.set("planner", **changes)
        assert not result.successful and words in result.reason
    net.finding("planner: plan", OK, "released")
    assert (len(certificates), net.get("planner", "model.kp").double_value) == (1, 0.2)

    assert net.set("planner", danger__min_gap=0.5).successful
    report = net.finding("planner: plan", WARN, "no guard reports for vehicle 1, 2, 3")
    assert report["guarantee_from"].endswith("s after every guard confirms")
    assert latest(certificates).problem.danger.b.tolist() == [0.5, 0.5]
    assert verify(latest(certificates)).safe

    assert net.set("planner", scenario=str(CARS)).successful
    until(lambda: net.get("planner", "model.type").string_value == "time_gap")


def test_its_services_answer_while_it_plans(net):
    net.start("planner", planner__method="exact")
    net.finding("planner: plan", OK, "released")
    net.get("planner", "model.vehicles")
    change = threading.Thread(target=net.set, args=["planner"], kwargs={"model__vehicles": 50})
    change.start()
    answers = 0
    while change.is_alive() and net.get("planner", "model.vehicles").integer_value == 3:
        answers += 1
    change.join()
    assert answers > 5
    assert net.get("planner", "model.vehicles").integer_value == 50


def test_with_no_safe_bounds_it_waits_for_a_parameter_to_mend_it(net):
    net.start("planner", planner__method="exact", disturbance__upper=1.0)
    certificates = net.listen(String, "platoon/certificate", LATCHED)
    net.finding("planner: plan", ERROR, "must shrink")
    assert certificates == []
    assert net.set("planner", disturbance__upper=0.01).successful
    assert verify(latest(certificates)).safe


def test_the_1216_mm_handover_with_a_missing_guard_and_a_restarted_planner(net):
    # Physical limits that are safe are planned as they are, so they pick the box.
    planner = net.start("planner", planner__method="exact", limits__upper=BOX_A)
    net.start("guard", vehicles=[2, 3])
    missing, rear, middle = net.start("guard", vehicles=[1]), Lane(net, 1), Lane(net, 2)
    until(lambda: (rear.ask(9), middle.ask(9)) == (0.4, 0.05))
    missing.kill()
    assert net.set("planner", limits__upper=BOX_B).successful
    net.finding("planner: plan", WARN, "no guard reports for vehicle 1")
    assert middle.ask(9) == 0.05

    planner.kill()
    assert middle.ask(9) == 0.05
    net.start("planner", planner__method="exact", limits__upper=BOX_B)
    net.finding(
        "planner: plan",
        WARN,
        "no guard reports for vehicle 1",
        lambda v: "every" in v["guarantee_from"],
    )
    assert middle.ask(9) == 0.05

    net.start("guard", vehicles=[1])
    unconfirmed, known = time.monotonic(), {status.instance for status in net.statuses()}
    until(lambda: any(s.instance not in known and s.certificate for s in net.statuses()))
    until(lambda: middle.ask(9) == 0.9)
    held = int((time.monotonic() - unconfirmed) / 0.5)
    hold = float(net.finding("planner: plan", OK, "released")["hold"])
    assert rear.ask(9) == 0.05
    assert held >= hold / 0.5 == 7
    assert independent.worst_of_schedule([BOX_A] * 99 + [[0.05] * 3] * 7 + [BOX_B] * 99) < 1
