import math
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from platoon_guard.errors import InputError
from platoon_guard.safety.shield.guard import VehicleGuard
from platoon_guard.safety.shield.needed_gap import needed_gap
from platoon_guard.safety.shield.terms import ShieldTerms
from platoon_guard.simulation.worlds import sumo
from platoon_guard.simulation.worlds.physical import PhysicalVehicles
from platoon_guard.simulation.worlds.sumo import FAMILY_CAR, SumoVehicles
from platoon_guard.simulation.worlds.vehicles import Drivelines
from support.places import ROOT

needs_sumo = pytest.mark.skipif(find_spec("libsumo") is None, reason="libsumo is not installed")

EXACT = ShieldTerms(brake=8, accel=3, ahead_brake=8, lag=0.3, delay=0.1, period=0.05, min_gap=0.5)
ERRORS = {"gap_error": 0.2, "speed_error": 0.05, "relative_speed_error": 0.1}
NOISY = replace(EXACT, ahead_brake=8.2, accel_error=0.2, **ERRORS)
REALISTIC = replace(EXACT, brake=7, lag=0.25, **ERRORS)  # the terms in sumo.py's docstring


def drivelines(count, lag=0.3, delay=0.1, brake=8.0, accel=3.0, accel_error=0.0):
    values = (lag, delay, brake, accel, accel_error)
    return Drivelines(*(np.full(count, value, dtype=float) for value in values))


ENGINES = {"lag": None, "realistic": FAMILY_CAR}


def opened(lines, speed=25.0, gap=20.0, step=0.05, engine="lag"):
    count = len(lines.lag)
    return closing(
        SumoVehicles(lines, np.full(count - 1, gap), np.full(count, speed), step, ENGINES[engine])
    )


def hijacked_stop(terms, engine, count=8, speed=30.0, seconds=14.0, guarded=True, true_brake=8.0):
    """Return each least gap, with all at full throttle behind a stop at 8 m/s² with no lag."""
    lines = drivelines(count, brake=true_brake, accel_error=terms.accel_error)
    lines.brake[-1] = 8
    lines.lag[-1] = lines.accel_error[-1] = 0
    shields = [VehicleGuard(terms) for _ in range(count - 1)]
    for shield in shields:
        shield.start_steady(0.0, speed)
    least = np.full(count - 1, np.inf)
    with opened(
        lines, speed, needed_gap(terms, speed, fresh=True), terms.period, engine
    ) as vehicles:
        for time in np.arange(0, seconds, terms.period):
            demands = np.full(count, 3.0)
            demands[-1] = -8 if time >= 1 else 0
            gaps = vehicles.gaps + terms.gap_error
            speeds = vehicles.speeds - terms.speed_error
            relative = np.diff(vehicles.speeds) + terms.relative_speed_error
            for i, shield in enumerate(shields if guarded else []):
                shield.sense_speed(time, speeds[i])
                shield.sense_range(time, gaps[i], relative_speed=relative[i])
                demands[i], _ = shield.command(time, 3.0)
            least = np.minimum(least, vehicles.advance(demands))
    return least


@needs_sumo
@pytest.mark.parametrize("step", [0.016, 0.05, 0.2])
def test_the_lag_engine_agrees_with_the_physical_plant(step):
    lines = drivelines(
        4,
        lag=[0.3, 0, 0.05, 0.8],
        delay=[0.0137, 0.1, 0, 0.2371],
        brake=[8, 5, 6, 9],
        accel=[3, 1, 2, 4],
        accel_error=[0.2, -0.2, 0, 0.1],
    )
    random = np.random.default_rng(0)
    with opened(lines, step=step) as vehicles:
        physical = PhysicalVehicles(lines, vehicles.gaps, vehicles.speeds, step)
        for count in range(round(8 / step)):
            demands = random.uniform(-10, 10, 4) if count * step < 2 else np.full(4, -20.0)
            vehicles.advance(demands)
            physical.advance(demands)
            assert vehicles.gaps == pytest.approx(physical.gaps, abs=1e-4)
            assert vehicles.speeds == pytest.approx(physical.speeds, abs=1e-3)
            if 2.3 < count * step < 3:
                assert vehicles.accelerations == pytest.approx(physical.accelerations, abs=0.1)
        assert not vehicles.speeds.any()


@needs_sumo
@pytest.mark.parametrize("engine", ENGINES)
def test_a_braked_vehicle_does_not_creep_and_can_start_again(engine):
    with opened(drivelines(2), speed=1.0, step=2.0, engine=engine) as vehicles:
        vehicles.advance(np.array([-7.0, -7.0]))
        gaps = vehicles.gaps
        vehicles.advance(np.array([-0.1, 0.0]))
        assert not vehicles.speeds.any()
        assert vehicles.gaps == gaps
        vehicles.advance(np.array([1.0, 1.0]))
        assert vehicles.speeds == pytest.approx(1.6, abs=0.1)


@needs_sumo
def test_vehicles_pass_through_each_other_and_the_road_does_not_end():
    with opened(drivelines(2, lag=0, delay=0), speed=0.0, step=310.0) as vehicles:
        least = vehicles.advance(np.array([3.0, 0.0]))  # 144 km; the leader stands for 310 s
        assert least == vehicles.gaps == pytest.approx([20 - 3 * 310**2 / 2])


@needs_sumo
def test_contact_between_two_steps_is_seen():
    with closing(SumoVehicles(drivelines(2, lag=0, delay=0), [0.2], [22, 20], 0.5)) as vehicles:
        assert vehicles.advance(np.array([-8.0, 0.0])) == pytest.approx([-0.05])
        assert vehicles.gaps == pytest.approx([0.2])


@needs_sumo
@pytest.mark.parametrize(
    ("engine", "terms", "count", "speed", "seconds"),
    [
        ("lag", EXACT, 2, 0.0, 20),
        ("lag", EXACT, 8, 35.0, 14),
        ("lag", NOISY, 8, 30.0, 14),
        ("realistic", REALISTIC, 2, 5.0, 10),
        ("realistic", REALISTIC, 8, 35.0, 14),
    ],
)
def test_a_hijacked_platoon_stops_clear_and_crashes_unguarded(engine, terms, count, speed, seconds):
    least = hijacked_stop(terms, engine, count, speed, seconds)
    assert least.min() > terms.min_gap
    assert least.max() < terms.min_gap + 0.05
    assert hijacked_stop(terms, engine, count, speed, 6, guarded=False).min() < 0


@needs_sumo
def test_a_hundred_hijacked_vehicles_keep_their_gaps_as_the_stop_runs_back():
    least = hijacked_stop(NOISY, "lag", count=100, speed=10.0, seconds=6)
    assert NOISY.min_gap < least.min() < NOISY.min_gap + 0.05


@needs_sumo
@pytest.mark.parametrize(
    ("engine", "terms", "true_brake"),
    [("lag", EXACT, 7.0), ("realistic", replace(REALISTIC, brake=8), 8.0)],
)
def test_overstated_brakes_crash(engine, terms, true_brake):
    assert hijacked_stop(terms, engine, 3, seconds=8, true_brake=true_brake).min() < 0


@needs_sumo
@pytest.mark.parametrize(("brake", "hardest"), [(7.0, 7.0), (12.0, 8.0)])
def test_the_documented_terms_bound_the_realistic_car(brake, hardest):
    speeds = np.array([0, 1, 3, 6, 10, 15, 20, 25, 30, 35, 45, 60, 30.0])
    count = len(speeds)
    lines = drivelines(count, delay=0, brake=brake)
    random = np.random.default_rng(1)
    envelope = np.zeros(count)
    kept = math.exp(-0.005 / REALISTIC.lag)
    with closing(SumoVehicles(lines, np.ones(count - 1), speeds, 0.005, FAMILY_CAR)) as vehicles:
        for hold in [300, *random.integers(1, 120, 20)]:
            demands = random.choice([-12, -7, -3, -0.01, 0, 0.01, 1, 3], count)
            sure = np.maximum(demands, -REALISTIC.brake)
            for _ in range(hold):
                vehicles.advance(demands)
                envelope = sure + np.maximum(envelope - sure, 0) * kept
                moving = vehicles.speeds > 0
                assert (vehicles.accelerations - envelope)[:-1][moving[:-1]].max() < 1e-9
                assert vehicles.accelerations[:-1].min() > -hardest - 1e-9


@needs_sumo
def test_the_leader_keeps_the_lag_engine():
    lines = drivelines(2, accel_error=[0, -0.2])
    with opened(lines, speed=35.0, step=3.0, engine="realistic") as vehicles:
        vehicles.advance(np.array([-8.0, -8.0]))
        assert vehicles.accelerations == pytest.approx([-7.2, -8], abs=0.05)
        assert vehicles.speeds[1] == pytest.approx(35 - 8 * 2.6 - 0.2 * 3, abs=1e-3)


@needs_sumo
def test_a_second_simulation_is_refused_and_leaves_the_first_alone():
    with opened(drivelines(2)) as first:
        with pytest.raises(InputError, match="already running"):
            opened(drivelines(3))
        first.advance(np.zeros(2))
        assert first.speeds == pytest.approx([25, 25])
    with opened(drivelines(3)) as second:
        first.close()
        assert second.advance(np.zeros(3)) == pytest.approx([20, 20])
        with pytest.raises(RuntimeError, match="closed"):
            first.advance(np.zeros(2))


@needs_sumo
def test_a_failed_start_leaves_no_file_and_no_simulation(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(sumo, "_roads", lambda names: "<net")
        with pytest.raises(InputError, match="SUMO could not start"):
            opened(drivelines(2))
    with opened(drivelines(2)):
        assert list(tmp_path.iterdir()) == []


@needs_sumo
def test_it_prints_nothing_and_needs_no_sumo_home(tmp_path):
    script = """
import numpy as np
from platoon_guard.simulation.worlds.sumo import FAMILY_CAR, Drivelines, SumoVehicles
lines = Drivelines(*(np.full(3, value) for value in (0.3, 0.1, 8.0, 3.0, 0.0)))
for car in (None, FAMILY_CAR):
    vehicles = SumoVehicles(lines, [5, 5], [30, 30, 30], 5, car)
    vehicles.advance(np.array([3.0, -8.0, -8.0]))
    if car is None:
        vehicles.close()
"""
    names = {"PYTHONPATH": str(ROOT), "SUMO_HOME": str(tmp_path / "none"), "TMPDIR": str(tmp_path)}
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | names, capture_output=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    assert list(tmp_path.iterdir()) == []


def test_without_libsumo_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    with pytest.raises(InputError, match=r"pip install 'platoon_guard\[sumo\]'"):
        opened(drivelines(2))


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"engine": "realistic"}, "accel_error"),
        ({"speed": -1.0}, "reverse"),
        ({"step": 1 / 30}, "whole milliseconds"),
        ({"step": 1e-10}, "whole milliseconds"),
    ],
)
def test_what_sumo_cannot_do_is_refused(how, cause):
    with pytest.raises(InputError, match=cause):
        opened(drivelines(2, accel_error=0.2), **how)
