import math

from pytest import approx
from sensor_msgs.msg import Range

from platoon_guard.model.scenario import load_scenario
from platoon_guard.nodes.launch.plans import scenario_file
from support.network import ERROR
from support.places import CONFIG
from support.waiting import until

PAIR = {"model.vehicles": 2, "simulation.disturbance": "none", "simulation.duration": None}


def test_lies_and_traffic_are_switched_by_parameter(net, tmp_path):
    scenario = load_scenario(CONFIG / "spoofed_radar.yaml").with_attack("none").updated(PAIR)
    file = scenario_file(scenario, tmp_path)
    first, second = (net.listen(Range, f"vehicle_1/{name}") for name in ("range", "range_2"))
    net.start("simulator", scenario=file, guard="off", free_running=True)
    net.start("follower", scenario=file, mode="off", output_prefix="honest/")
    until(lambda: first and second)

    ghost = {"attack__kind": "sensor_ghost", "attack__start": 0.0, "attack__amplitude": 4.0}
    assert "no sensor 4" in net.set("simulator", attack__sensors=[4], **ghost).reason
    assert net.set("simulator", attack__sensors=[2], **ghost).successful
    until(lambda: second[-1].range == approx(4))
    assert first[-1].range > 15
    assert net.set("simulator", attack__kind="sensor_blinding").successful
    until(lambda: second[-1].range == math.inf)
    assert net.set("simulator", attack__kind="cut_out").successful
    net.finding("simulator: platoon", ERROR, "vehicle 1 and a standing obstacle")
