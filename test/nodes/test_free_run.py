"""A free run on real processes, against the offline run of the same scenario."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry
from pytest import approx
from sensor_msgs.msg import Range

from platoon_guard import load_scenario, plan, simulate
from platoon_guard.model.sections import nested
from support.places import HIGHWAY
from support.waiting import until

pytestmark = pytest.mark.long

# The declared delay and period leave a busy machine 0.4 s. Weak brakes keep what a late answer
# costs small. One sensor of three errs far beyond its terms, and is outvoted.
SCENARIO = load_scenario(HIGHWAY).updated(
    {
        "model.vehicles": 3,
        "model.dt": 0.1,
        "model.speed": 4.0,
        "model.headway": 2.0,
        "disturbance.lower": -2.0,
        "shield.brake": 2.0,
        "shield.accel": 1.0,
        "shield.ahead_brake": None,
        "shield.delay": 0.4,
        "shield.period": 0.4,
        "shield.sensor_period": 0.2,
        "shield.range_sensors": 3,
        "shield.liars": 1,
        "attack.start": 1.0,
        "attack.targets": [2],
        "simulation.sensors": [{"gap_error": 50}, {"age": 0.1}, {"phase": 0.1}],
        "simulation.delay": 0.2,
        "simulation.stop_time": 3.0,
        "simulation.duration": 8.0,
    }
)


def test_a_live_run_has_the_values_of_the_offline_one_and_starts_with_no_breach(net, tmp_path):
    file, result_file = tmp_path / "cars.json", tmp_path / "result.json"
    file.write_text(json.dumps(nested(SCENARIO.given)))
    guard = net.start(
        "guard", mode="shield", certificate_file=net.file(plan(SCENARIO)), vehicles=[1, 2]
    )
    net.start("follower", scenario=file, output_prefix="honest/")
    assert net.start("simulator", scenario=file, result_file=result_file).wait(90) == 0
    live, offline = json.loads(result_file.read_text()), simulate(SCENARIO)
    gaps, speeds = np.array(live["gaps"]), np.array(live["speeds"])
    # A command can come this much later than offline, and differ by brake + accel meanwhile.
    timing = live["summary"]["timing"]
    late = max(each["longest_silence"] + each["longest_transit"] for each in timing)
    assert np.ptp(offline.gaps, axis=0).min() > 7
    assert speeds == approx(offline.speeds, abs=3.0 * late)
    assert gaps == approx(offline.gaps, abs=3.0 * late * SCENARIO["model.headway"])
    assert speeds[:, -1] == approx(offline.speeds[:, -1], abs=1e-6)
    assert live["summary"]["share_clamped"] == approx(offline.summary["share_clamped"], abs=late)
    assert "brakes weaker" not in guard.log.read_text()


def test_a_controller_that_waits_for_odometry_gets_it_and_no_breach_is_seen(net, tmp_path):
    alone = SCENARIO.updated({"model.vehicles": 2, "attack.targets": [1], "simulation.duration": 2})
    file, result_file = tmp_path / "car.json", tmp_path / "result.json"
    file.write_text(json.dumps(nested(alone.given)))
    guard = net.start("guard", mode="shield", certificate_file=net.file(plan(alone)), vehicles=[1])
    simulator = net.start("simulator", scenario=file, external=True, result_file=result_file)
    odometry = net.listen(Odometry, "vehicle_1/odom")
    ranges = [net.listen(Range, f"vehicle_1/range{suffix}") for suffix in ("", "_2", "_3")]
    net.finding("simulator: actuators", words="waiting for messages on vehicle_1/demand")
    until(lambda: all(ranges))
    assert not odometry, "a held vehicle must not show its guard a speed that ignores the brakes"
    net.publisher(AccelStamped, "vehicle_1/demand")
    assert simulator.wait(60) == 0
    assert odometry[-1].twist.twist.linear.x < 3.5, "with no demand, the guard brakes gently"
    assert "brakes weaker" not in guard.log.read_text()
