"""A log passes the audit of its own fit."""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

import platoon_guard as pg
from support.driving import STEP, TEST_DRIVE, drive, held, robot
from support.places import CONFIG


@st.composite
def logs(draw):
    """Columns of a car's or a robot's drive, with the faults that real logs have."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    lag, delay = draw(st.floats(0.05, 0.6)), draw(st.sampled_from([0.0, 0.05, 0.2]))
    gain = draw(st.floats(0.8, 1.2))
    if is_car := draw(st.booleans()):
        commands = held([*TEST_DRIVE[:10], *((2, u) for u in random.uniform(-2, 3, 5))])
        hill, brake = draw(st.floats(0, 0.5)), draw(st.floats(5, 9))
        plant = {"change": lambda t, v, u: gain * u + hill * np.sin(t / 4), "brake": brake}
        times, speeds, _ = drive(commands, lag=lag, delay=delay, **plant)
    else:
        commands = held([(3, v) for v in random.choice([0, 0, 0.3, 0.6, 1], 12)] + [(3, 1), (3, 0)])
        times, speeds = robot(commands, lag=lag, delay=delay, limit=draw(st.floats(0.6, 5)))
        speeds = gain * speeds
    top = speeds.max()
    ahead = speeds + top / 10 * (1 - np.cos(times / 3))
    gaps = 4 * top + np.cumsum(ahead - speeds) * STEP
    taken = np.arange(0, 10 * len(commands), draw(st.sampled_from([4, 10, 20])))
    wobble = 1 + draw(st.sampled_from([0, 0.01, 0.2 - 0.18 * is_car])) * (-1) ** np.arange(
        len(taken)
    )
    noise = random.standard_t(draw(st.sampled_from([3, 50])), (4, len(taken)))
    noise *= top * draw(st.sampled_from([0, 0.001, 0.004]))
    late = times[taken] + random.exponential(draw(st.sampled_from([0, 0.005])), len(taken))
    kept = np.abs(times[taken] - 20) > draw(st.sampled_from([-1, 1]))
    sent = np.arange(len(commands)) / 20
    heard = np.abs(sent - 13) > draw(st.sampled_from([-1, 0.4]))
    columns = {
        "demand_1" if is_car else "speed_command_1": (sent[heard], commands[heard]),
        "speed_1": (late[kept], (speeds[taken] * wobble + noise[0])[kept]),
        "gap_1": (times[taken], gaps[taken] + 3 * noise[1]),
        "relative_speed_1": (times[taken], (ahead - speeds)[taken] + noise[2]),
        "speed_2": (times[taken], ahead[taken] + noise[3]),
    }
    return dict(list(columns.items())[: draw(st.integers(2, 5))])


def written(path, columns):
    rows = sorted(
        (time, "," * place + f"{value:.6f}" + "," * (len(columns) - 1 - place))
        for place, (times, values) in enumerate(columns.values())
        for time, value in zip(times, values, strict=True)
    )
    lines = [f"time,{','.join(columns)}", *(f"{time:.4f},{cells}" for time, cells in rows)]
    path.write_text("\n".join(lines))
    return path


@settings(
    max_examples=12,
    phases=[Phase.generate],
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(logs(), st.sampled_from([0.25, 0.0]))
def test_any_log_that_is_fitted_passes_the_audit_of_that_fit(tmp_path, columns, reserve):
    log = written(tmp_path / "log.csv", columns)
    signals = {role: role for role in columns}
    found = pg.fit(log, signals, reserve=reserve)
    (vehicle,) = found.vehicles
    assert vehicle.declared, vehicle.unknown
    assume(vehicle.declared.brake and not vehicle.disobeyed)
    found.save(tmp_path / "fitted.yaml")
    broken = pg.audit(log, tmp_path / "fitted.yaml", signals).broken
    # The vehicle ahead is made to brake as hard as this one, which no fit can excuse beyond 1 g.
    assert {each.assumption for each in broken} <= {"braking_ahead", "leader_envelope"}
    assert not broken or vehicle.brake > 9


def test_the_manuals_test_drive_passes_and_so_does_an_honest_replay(cli, tmp_path):
    bag, scenario = tmp_path / "drive", tmp_path / "car.yaml"
    cli("simulate", CONFIG / "test_drive.yaml", "--guard", "off", "--record", bag)
    assert cli("fit", bag, "-o", scenario).status == 0
    audit = cli("audit", bag, "--scenario", scenario, "--json")
    verdicts = {each["assumption"]: each["verdict"] for each in audit.json["assumptions"]}
    assert audit.status == 0 and verdicts["brakes"] == verdicts["max_speed"] == "held"


ROBOT = {"speed_command_1": "cmd", "speed_1": "speed"}


@pytest.mark.parametrize("name", ["drive_tenth", "steps_clean", "steps_wobbling_odom"])
def test_the_rigs_logs_are_fitted_plan_and_pass(data, tmp_path, name):
    log = data / "rigs" / f"{name}.csv"
    found = pg.fit(log, ROBOT)
    (vehicle,) = found.vehicles
    assert (vehicle.lag, vehicle.delay) == pytest.approx((0.1, 0.1), abs=0.02)
    found.save(tmp_path / "robot.yaml")
    (terms,) = pg.plan(pg.load_scenario(tmp_path / "robot.yaml")).shield
    audit = pg.audit(log, tmp_path / "robot.yaml", ROBOT)
    assert not audit.broken
    if name == "drive_tenth":
        assert terms.brake == pytest.approx(0.8, abs=0.02)
        assert [f.verdict.value for f in audit.findings if f.assumption == "brakes"] == ["held"]


def test_the_rav4_is_fitted_while_engaged_and_passes(data, tmp_path):
    log = data / "comma" / "rav4.csv"
    signals = {
        "demand_1": "accel_cmd",
        "speed_1": "speed",
        "gap_1": "gap",
        "relative_speed_1": "dv",
    }
    (car,) = pg.fit(log, signals, where={"engaged": 1}).vehicles
    assert 0.15 < car.lag + car.delay < 0.5 and car.declared.brake is None
    pg.fit(log, signals, where={"engaged": 1}, brake=7).save(tmp_path / "car.yaml")
    broken = pg.audit(log, tmp_path / "car.yaml", signals, where={"engaged": 1}).broken
    assert {each.assumption for each in broken} <= {"starting_gap"}
