"""Attacks on sensors, through the product. test/safety has the vote against a plant of its own."""

from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import platoon_guard as pg
from platoon_guard.model.run_keys import SENSOR_ATTACKS, TRAFFIC
from platoon_guard.safety.shield import senses
from platoon_guard.simulation.guarding import guarding_for
from platoon_guard.simulation.stepping import Simulation
from platoon_guard.simulation.studies import campaign
from support.places import CARS, CONFIG, PAPER
from support.runs import cut_short

SPOOFED = CONFIG / "spoofed_radar.yaml"
PLANTS = [
    "physical",
    pytest.param("sumo", marks=pytest.mark.skipif(not find_spec("libsumo"), reason="no sumo")),
]
SCHEDULES = [
    {"phase": 0.0},
    {"phase": 0.02, "age": 0.01},
    {"phase": 0.04, "period": 0.07},
    {"phase": 0.01, "period": 0.03, "age": 0.02},
    {"phase": 0.03},
]


def voting(sensors=3, liars=1, hijack="full_throttle", **changes):
    """Three cars of the example, attacked from 1 s on."""
    values = {
        "model.vehicles": 3,
        "shield.range_sensors": sensors,
        "shield.liars": liars,
        "simulation.sensors": SCHEDULES[:sensors],
        "simulation.stop_time": 3,
        "simulation.duration": 10,
        "attack.start": 1,
        "attack.sensors": None,
        "attacks": hijack and [{"kind": hijack, "start": 1}],
    }
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    return pg.load_scenario(SPOOFED).updated(values | changes)


def reasons(run):
    return " ".join(run.summary["notes"])


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(("sensors", "liars"), [(3, 1), (5, 2)])
def test_the_vote_bears_its_liars_and_one_more_crashes(plant, sensors, liars):
    scenario = voting(sensors, liars, "worst_case", simulation__plant=plant)
    run = pg.simulate(scenario)
    assert 0.5 < run.min_gap < 0.6 and run.summary["covered"]
    assert run.speeds[-1, -1] == 0 and (run.log.requests[20:] == 3).all()
    assert len(run.log.lies) == 2 * liars
    beaten = cut_short(scenario.updated({"attack.sensors": list(range(1, liars + 2))}), "shield")
    assert beaten.crashed and not beaten.summary["covered"]
    assert f"shield.liars is {liars}, but for vehicle 1 the truth is {liars + 1}" in reasons(beaten)


@pytest.mark.parametrize(
    "sensor", [{}, {"reach": 40}, {"relative_speed_sensor": False, "reach": 80}], ids=str
)
def test_no_lie_could_do_more_harm_than_the_liars(sensor, monkeypatch):
    """The run is the one in which the lying sensor has infinite room."""
    scenario = voting(model__headway=1.2, shield__sensors=[sensor] * 3, attack__start=0)
    lied_to = pg.simulate(scenario)

    def vote(sensors, liars, now):
        return max(((each.room(now), each) for each in sensors[1:]), key=lambda pair: pair[0])

    monkeypatch.setattr(senses, "voted", vote)
    assert pg.simulate(scenario).gaps == approx(lied_to.gaps, abs=1e-6)


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(("sensors", "liars"), [(3, 1), (5, 2)])
def test_ghosts_alter_no_honest_demand_unless_they_are_too_many(plant, sensors, liars):
    changes = {"simulation.plant": plant, "simulation.disturbance": "none", "model.vehicles": 4}
    scenario = voting(sensors, liars, None, attack__kind="sensor_ghost", **changes)
    run = pg.simulate(scenario)
    assert run.summary["share_clamped"] < 0.001 and run.summary["covered"]
    assert abs(run.speeds - 25).max() < 0.2  # nor do the controllers brake for them
    many = {"attack.sensors": list(range(1, liars + 2)), "simulation.duration": 3}
    assert pg.simulate(scenario.updated(many)).speeds[-1, 0] < 15


def told(kind, **changes):
    """Return the lies of one exact sensor from 4 s to 6 s, as the gap opens, and the truth."""
    values = {"attack.kind": kind, "attack.start": 4, "attack.end": 6, "attack.targets": [1]}
    values |= {"attacks": [{"kind": "brake_check", "start": 0, "amplitude": 1, "targets": [1]}]}
    values |= {"simulation.errors": "none", "simulation.stop_time": 20, "simulation.duration": 7}
    run = pg.simulate(voting(1, 0, **(values | changes)), "off")
    (lies,) = run.log.lies.values()
    assert [lie.time for lie in lies] == approx(run.times[80:120])
    columns = np.array([lie[3:5] for lie in lies], dtype=float).T
    return *columns, run.gaps[:, 0], run.speeds[:, 0]


def test_each_attack_tells_its_lie_inside_its_window():
    since = np.arange(40) * 0.05
    distance, relative, gap, speed = told("sensor_bias", attack__amplitude=-3)
    assert distance == approx(gap[80:120] - 3) and relative == approx(25 - speed[80:120])
    distance, relative, *_ = told("sensor_drift", attack__amplitude=2)
    assert distance == approx(gap[80:120] + 2 * since) and relative == approx(27 - speed[80:120])
    assert told("sensor_freeze")[0] == approx(gap[79])
    distance = told("sensor_replay", attack__delay=0.99)[0]
    assert distance == approx(np.resize(gap[59:80], 40))
    distance, relative, *_ = told("sensor_ghost", attack__amplitude=6)
    assert distance == approx(6) and relative == approx(-speed[80:120])
    assert np.isinf(told("sensor_blinding")[0]).all()
    own = told("sensor_bias", attack__amplitude=-1, attack__sensors=0)[0]
    assert own == approx(speed[80:120] - 1)


def test_a_replay_that_is_switched_on_in_a_run_listens_first():
    scenario = voting(1, 0, None, attack__kind="none", simulation__duration=5)
    with closing(Simulation(scenario, guarding_for(scenario, "shield"))) as simulation:
        while not simulation.done:
            if simulation.trace.steps == 40:
                simulation.source.retarget(scenario.with_attack("sensor_replay"))
            simulation.advance()
    assert simulation.loop.log.lies[1, 1][0].time == approx(4, abs=0.06)


@pytest.mark.parametrize("speed", [0, 15], ids=["from the start", "later"])
def test_a_liar_leads_into_no_blind_zone_but_a_start_in_one_is_not_covered(speed):
    sensors = [{}, {}, {"min_range": 5, "reach": 100, "period": 1}]
    changes = {"shield.sensors": sensors, "simulation.sensors": None, "model.speed": speed}
    run = pg.simulate(voting(model__vehicles=2, simulation__stop_time=1, **changes))
    assert run.summary["covered"] == (run.min_gap > 5) == (speed > 0)
    assert ("too near for range sensor 3" in reasons(run)) == (speed == 0)


@pytest.mark.skipif(not find_spec("irsim"), reason="the extra irsim is not installed")
@pytest.mark.parametrize("kind", ["sensor_liar", "sensor_ghost", "sensor_blinding"])
def test_a_field_stops_for_a_ghost_and_when_blind_but_believes_a_liar(kind):
    changes = {"model.vehicles": 2, "simulation.duration": 3, "simulation.stop_time": 0.5}
    changes["attacks"] = [{"kind": each, "start": 0} for each in (kind, "full_throttle")]
    run = pg.simulate(pg.load_scenario(CONFIG / "robots_oval.yaml").updated(changes))
    assert "sensor 1 is spoofed" in reasons(run)
    assert run.crashed if kind == "sensor_liar" else run.min_gap > 0.4


@pytest.mark.skipif(not find_spec("irsim"), reason="the extra irsim is not installed")
@pytest.mark.parametrize("upside_down", [False, True])
def test_a_ghost_stands_ahead_however_the_scanner_is_mounted(upside_down):
    changes = {"field.scanner": [0.0, 0.0, 1.5], "field.upside_down": upside_down}
    changes |= {"model.vehicles": 2, "simulation.duration": 0.2}
    changes |= {"attack.kind": "sensor_ghost", "attack.start": 0, "attack.amplitude": 0.3}
    scenario = pg.load_scenario(CONFIG / "robots_oval.yaml").updated(changes)
    steps = []
    pg.simulate(scenario, "off", on_step=steps.append)
    *_, scan = (each.scan for step in steps for each in step.readings if hasattr(each, "scan"))
    angles = scan.angle_min + scan.angle_increment * np.flatnonzero(scan.ranges == 0.3)
    assert angles.mean() == approx(1.5 if upside_down else -1.5, abs=0.02)


def test_the_own_speed_is_trusted():
    run = pg.simulate(voting(attack__kind="sensor_bias", attack__sensors=0))
    assert run.crashed and "own speed is spoofed" in reasons(run)


@pytest.mark.parametrize("guard", ["clamp", "governor"])
def test_the_linear_guards_do_not_cover_a_spoofed_radar(guard):
    changes = {"attack.start": 0, "attack.amplitude": 60, "simulation.duration": 6}
    run = pg.simulate(pg.load_scenario(CARS).with_attack("sensor_bias").updated(changes), guard)
    assert run.crashed and not run.summary["covered"] and "a spoofed sensor" in reasons(run)
    assert ("state stays true" in reasons(run)) == (guard == "governor")


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        (PAPER, ["attack.kind=sensor_bias"], "sensor_bias needs the sensors of time_gap"),
        (PAPER, ["attack.kind=cut_in"], "cut_in needs the followers of time_gap"),
        (CONFIG / "robots_oval.yaml", ["attack.kind=cut_in"], "needs a straight lane"),
        (SPOOFED, ["attack.sensors=[4]"], "there is no sensor 4; shield.range_sensors is 3"),
        (SPOOFED, ["attack.sensors=0"], "sensor_liar is for range sensors"),
        (SPOOFED, ["attack.kind=cut_out", "attack.amplitude=-1"], "must be above 0"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(cli, scenario, settings, words):
    result = cli("simulate", scenario, *(word for each in settings for word in ("--set", each)))
    assert result.status == 2 and words in result.err


def traffic(kind, **changes):
    changes = {"simulation.disturbance": "none", "simulation.duration": 6} | changes
    return pg.simulate(voting(hijack=None, attack__kind=kind, **changes))


@pytest.mark.parametrize("plant", PLANTS)
def test_a_cut_in_inside_the_needed_gap_gets_full_braking(plant):
    run = traffic("cut_in", attack__amplitude=10, attack__end=5, simulation__plant=plant)
    assert run.gaps[21, 1] == approx(10, abs=0.01) and run.log.demands[:, 1].min() == -8
    assert not run.crashed and "ahead of vehicle 2, at 1 s" in reasons(run)
    assert run.gaps[101, 1] - run.gaps[100, 1] == approx(9.5, abs=0.3)  # it has left


def test_a_slow_vehicle_that_cuts_in_keeps_its_speed():
    run = traffic("cut_in", attack__amplitude=15, attack__speed=20)
    travel = np.cumsum(run.speeds[20:-1, 1] + run.speeds[21:, 1]) * 0.025
    assert run.gaps[21:, 1] == approx(15 + 20 * (run.times[21:] - 1) - travel, abs=0.01)


@pytest.mark.parametrize("plant", PLANTS)
def test_a_cut_out_crashes_unless_the_obstacle_is_a_whole_stop_away(plant):
    run = traffic("cut_out", simulation__plant=plant)
    assert run.summary["crash"] == "between vehicle 2 and a standing obstacle"
    speed = np.interp(run.summary["crash_time"], run.times, run.speeds[:, 1])
    assert run.summary["impact_speed"] == approx(speed, abs=0.4) and not run.summary["covered"]
    far = traffic("cut_out", attack__amplitude=54, simulation__plant=plant)
    assert not far.crashed and far.speeds[-1, 1] < 1 and far.speeds[-1, 2] == approx(25)


ATTACK = st.fixed_dictionaries(
    {
        "kind": st.sampled_from([*SENSOR_ATTACKS, *SENSOR_ATTACKS, *TRAFFIC]),
        "start": st.floats(0, 4),
        "sensors": st.sampled_from([[1], [1], [1], [2], [3], [1, 3]]),
    },
    optional={"amplitude": st.floats(0.1, 60), "end": st.floats(4.1, 8)},
)


@settings(max_examples=15)
@given(st.lists(ATTACK, min_size=1, max_size=2), st.integers(2, 3), st.floats(2, 20))
def test_no_run_is_both_covered_and_crashed(attacks, sensors, speed):
    attacks = [each | {"sensors": [min(s, sensors) for s in each["sensors"]]} for each in attacks]
    hijack = {"kind": "worst_case", "start": 0}
    changes = {"model.vehicles": 2, "model.speed": speed, "attacks": [hijack, *attacks]}
    run = pg.simulate(voting(sensors, attack__kind="none", simulation__duration=8, **changes))
    assert not (run.summary["covered"] and run.crashed)
    few = len({s for each in attacks for s in each["sensors"]}) == 1
    assert run.summary["covered"] or not few or any(each["kind"] in TRAFFIC for each in attacks)


@pytest.mark.long
def test_the_campaign_counts_lies_only_where_the_guarantee_does(cli, monkeypatch):
    flags = ["--set", "model.vehicles=2", "--set", "simulation.duration=8", "--set"]
    flags += ["simulation.sensors=null", "--set", "simulation.stop_time=4.5", "--set"]
    three = cli("campaign", SPOOFED, *flags, "shield.liars=1", "--json").json
    assert three["safe"] and three["covered"] and list(three["excluded"]) == list(TRAFFIC)
    assert set(SENSOR_ATTACKS) < set(three["runs"])
    # The number of liars changes the rows of no other attack.
    monkeypatch.setattr(campaign, "ATTACK_KINDS", ("none", "bias", *SENSOR_ATTACKS))
    flags += ["shield.liars=0", "--set", "attack.kind=none"]
    verdict = cli("campaign", SPOOFED, *flags).out.splitlines()[0]
    assert verdict.startswith("SAFE: no run within the guarantee") and "sensor_liar" in verdict


def test_the_report_shows_the_lies(cli, tmp_path):
    page = tmp_path / "page.html"
    flags = ["--set", "model.vehicles=2", "--duration", 6, "--report", page]
    assert cli("simulate", SPOOFED, *flags).status == 0
    assert "The lies and the truth" in page.read_text("utf-8")
