import numpy as np
import pytest

from platoon_guard.simulation.worlds.physical import PhysicalVehicles
from platoon_guard.simulation.worlds.vehicles import Drivelines

FINE = 1e-4  # s


def drivelines(count, lag=0.3, delay=0.1, brake=8.0, accel=3.0, accel_error=0.0):
    values = (lag, delay, brake, accel, accel_error)
    return Drivelines(*(np.full(count, value, dtype=float) for value in values))


def finely(lines, index, speed, demands, step):
    """Return one vehicle's acceleration, speed and distance after each `FINE`, by trapezoids."""
    cut = np.clip(demands[:, index], -lines.brake[index], lines.accel[index])
    waiting = np.zeros(round(lines.delay[index] / FINE))
    arriving = np.concatenate([waiting, np.repeat(cut, round(step / FINE))])
    lag = float(lines.lag[index])
    error = float(lines.accel_error[index])
    output = distance = 0.0
    states = []
    for demand in arriving[: len(arriving) - len(waiting)].tolist():
        before = output if lag else demand
        output = before + (demand - before) * FINE / (lag + FINE / 2)
        new_speed = speed + ((before + output) / 2 + error) * FINE
        new_speed = max(new_speed, 0.0)
        distance += (speed + new_speed) / 2 * FINE
        speed = new_speed
        states.append((output, speed, distance))
    return np.array(states)


def compare(lines, gaps, speeds, demands, step):
    """Check every step against the fine integration. Return speeds, gaps and least gaps by step."""
    fine = [finely(lines, i, speed, demands, step) for i, speed in enumerate(speeds)]
    outputs, true_speeds, distances = np.array(fine).T.reshape(3, len(demands), -1, len(speeds))
    true_gaps = gaps + np.diff(distances)
    vehicles = PhysicalVehicles(lines, gaps, speeds, step)
    seen = []
    for count, demand in enumerate(demands):
        least = vehicles.advance(demand)
        seen.append((vehicles.speeds, vehicles.gaps, least))
        assert vehicles.accelerations == pytest.approx(outputs[count, -1], abs=1e-5)
        assert vehicles.speeds == pytest.approx(true_speeds[count, -1], abs=1e-4)
        assert vehicles.gaps == pytest.approx(true_gaps[count, -1], abs=1e-4)
        start = true_gaps[count, 0]  # belongs to the step before
        assert (least > true_gaps[count].min(axis=0) - 1e-4).all()
        assert (np.minimum(least, start) < true_gaps[count].min(axis=0) + 1e-4).all()
    vehicles.close()
    return [np.array(values) for values in zip(*seen, strict=True)]


@pytest.mark.parametrize("step", [0.05, 0.2])
def test_saturation_and_fractional_dead_times_agree_with_a_fine_integration(step):
    lines = drivelines(
        4,
        lag=[0.3, 0, 0.05, 0.8],
        delay=[0.0137, 0.1, 0, 0.2371],
        brake=[8, 5, 6, 9],
        accel=[3, 1, 2, 4],
        accel_error=[0.2, -0.2, 0, 0.1],
    )
    demands = np.random.default_rng(0).uniform(-12, 8, (round(2 / step), 4))
    compare(lines, [5.0, 6.0, 7.0], [25.0, 24.0, 26.0, 25.0], demands, step)


def test_a_vehicle_stands_still_and_starts_again():
    lines = drivelines(3, delay=[0.013, 0.1, 0.07], accel_error=[0.2, 0, -0.2])
    demands = np.repeat([[-8.0] * 3, [3.0] * 3, [-8.0] * 3], 20, axis=0)
    speeds, _, _ = compare(lines, [5.0, 5.0], [2.0, 0.0, 1.0], demands, 0.05)
    assert (speeds[[19, 59]] == 0).all()
    assert (speeds[39] > 0.3).all()


def test_contact_between_two_steps_is_seen():
    lines = drivelines(2, lag=0, delay=0)
    _, gaps, least = compare(lines, [0.2], [22.0, 20.0], np.array([[-8.0, 0.0]]), 0.5)
    assert gaps[0, 0] == pytest.approx(0.2)
    assert least[0, 0] == pytest.approx(0.2 - 2**2 / 2 / 8, abs=1e-5)
