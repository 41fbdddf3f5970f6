"""A rig's nodes, against their enclaves in the SROS 2 policy."""

import xml.etree.ElementTree as ET
from fnmatch import fnmatch

import pytest
from geometry_msgs.msg import AccelStamped, TwistStamped
from sensor_msgs.msg import LaserScan

from platoon_guard.nodes.launch.arguments import RIG, Origins, values_of
from platoon_guard.nodes.launch.plans import NodePlan
from platoon_guard.nodes.launch.rig import rig_plans
from support.network import LATCHED
from support.places import CONFIG
from support.shield_rig import certificate
from support.waiting import until

POLICY = ET.parse(CONFIG / "sros2_policy.xml")


def allowed(plan, node, verb):
    profile = POLICY.find(f".//enclave[@path='{plan.enclave}']//profile[@node='{node}']")
    names = [item.text.replace("~", node) for item in profile.findall(f"*[@{verb}]/*")]
    return {"/" + name.lstrip("/") for name in names}


def test_the_policy_grants_them_what_they_use_and_no_more(net, tmp_path):
    follower = NodePlan("follower", "follower", {"mode": "clamp"})
    monitor = NodePlan("monitor", "monitor", {})
    watchdog = NodePlan("watchdog", "watchdog", {})
    net.start("watchdog", certificate_file=net.file(certificate()))
    scenario = CONFIG / "highway_shield.yaml"
    net.start("follower", scenario=scenario, mode="clamp", model__vehicles=4)
    for mode in ("clamp", "shield"):  # namesakes, so the graph shows what either of them uses
        net.start("monitor", mode=mode, record=tmp_path / mode)
    tapped = allowed(monitor, "monitor_taps", "subscribe")
    for topic in tapped - {"/diagnostics", "/platoon/certificate", "/platoon/guard_status"}:
        net.publisher(AccelStamped, topic, LATCHED)  # the monitor subscribes once it knows a type
    graph = net.node
    until(
        lambda: {"follower", "monitor", "monitor_taps", "watchdog"} <= set(graph.get_node_names())
    )

    def taps_on(topic):
        return [peer.node_name for peer in graph.get_subscriptions_info_by_topic(topic)]

    def subscribed():
        names = dict(graph.get_topic_names_and_types())
        return {topic for topic in names if "monitor_taps" in taps_on(topic)}

    until(lambda: subscribed() == tapped)
    assert graph.get_publisher_names_and_types_by_node("monitor_taps", "/") == []
    for plan in (follower, monitor, watchdog):
        node = plan.name
        for verb, query in {
            "publish": graph.get_publisher_names_and_types_by_node,
            "subscribe": graph.get_subscriber_names_and_types_by_node,
            "reply": graph.get_service_names_and_types_by_node,
        }.items():
            names = allowed(plan, node, verb)
            optional = names & {f"/{node}/get_type_description"}  # since Iron
            until(lambda q=query, n=node, a=names, o=optional: set(dict(q(n, "/"))) | o == a)


@pytest.mark.parametrize(
    "changes",
    [
        {"shield__range_sensors": 3, "shield__liars": 1, "shield__relative_speed_sensor": True},
        {"field__footprint": 0.15, "field__scanner": [0, 0, 0], "field__max_steering": 1.0},
    ],
    ids=["vote", "field"],
)
def test_the_policy_follows_the_vote_the_field_and_a_simulated_clock(net, tmp_path, changes):
    file = net.file(certificate("robots", **changes))
    typed = {"certificate_file": str(file), "vehicles": "2", "record": str(tmp_path / "bag")}
    typed |= dict.fromkeys(("followers", "watchdog", "markers", "use_sim_time"), "true")
    plans = rig_plans(values_of(RIG, typed, Origins(passed=typed)), tmp_path)
    for plan in plans:
        net.start(plan.kind, **plan.parameters)
    own = "vehicle_2/scan" if "field__scanner" in changes else "vehicle_2/relative_speed_3"
    sensor = net.publisher(LaserScan if own.endswith("scan") else TwistStamped, own)
    until(lambda: sensor.get_subscription_count() == 3)  # guard, follower and monitor
    graph = net.node
    for plan in plans:
        for node in (plan.kind, "monitor_taps")[: 1 + (plan.kind == "monitor")]:
            until(lambda n=node: n in graph.get_node_names())
            until(lambda n=node: graph.get_subscriber_names_and_types_by_node(n, "/"))
            for verb, query in {
                "publish": graph.get_publisher_names_and_types_by_node,
                "subscribe": graph.get_subscriber_names_and_types_by_node,
            }.items():
                granted = POLICY.findall(f".//enclave[@path='{plan.enclave}']//*[@{verb}]/*")
                patterns = ["/" + item.text.replace("~", node).lstrip("/") for item in granted]
                for topic, _ in query(node, "/"):
                    assert any(fnmatch(topic, pattern) for pattern in patterns), (node, topic)
