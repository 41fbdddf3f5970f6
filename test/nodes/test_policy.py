"""The monitor, the watchdog and the clamp's follower, against their SROS 2 enclaves."""

import xml.etree.ElementTree as ET

from geometry_msgs.msg import AccelStamped

from platoon_guard.nodes.launch.plans import NodePlan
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
