import signal
import xml.etree.ElementTree as ET

import pytest
from rcl_interfaces.srv import DescribeParameters, ListParameters

from support.network import WARN, Lane
from support.places import CONFIG, ROOT
from support.problems import BOX_A, certificate_of
from support.waiting import until


def pinned(net, **parameters):
    return net.start(
        "guard", certificate_file=net.file(certificate_of(BOX_A)), command_timeout=600, **parameters
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_sends_zero_and_exits_0(net, number):
    guard, lane = pinned(net), Lane(net)
    assert lane.ask(9) == 0.4
    guard.send_signal(number)
    assert guard.wait(60) == 0
    lane.wait_for(0.0)


def test_it_publishes_only_while_active_and_zero_on_deactivation(net):
    pinned(net, autostart=False)
    lane = Lane(net)
    net.finding("guard: vehicle_1", WARN, "inactive")
    assert not net.transition("activate")
    assert net.transition("configure")
    assert lane.heard == []
    assert net.transition("activate")
    assert lane.ask(9) == 0.4
    assert net.transition("deactivate")
    lane.wait_for(0.0)
    assert net.transition("activate")
    seen = len(lane.heard)
    until(lambda: len(lane.heard) > seen + 1)
    assert set(lane.values[seen:]) == {0.0}  # the old command is not revived


def test_a_refused_change_changes_nothing_and_an_accepted_one_applies(net):
    pinned(net)
    lane = Lane(net)
    for changes, words in [
        ({"ceiling": 9.0}, "read-only"),
        ({"certificate_file": ""}, "read-only"),
        ({"mode": "governor"}, "mode: cannot change while driving"),
        ({"jerk_limit": 0.001, "command_timeout": -1}, "command_timeout: must be at least"),
        ({"command_timeout": float("nan")}, "must be finite"),
    ]:
        result = net.set("guard", **changes)
        assert not result.successful and words in result.reason
    assert (lane.ask(9), net.get("guard", "command_timeout").double_value) == (0.4, 600)
    assert net.set("guard", jerk_limit=1e-4).successful
    assert 0.39 < lane.ask(-9) < 0.4
    assert net.set("guard", command_timeout=1).successful
    lane.wait_for(0.0)


def test_the_live_graph_matches_the_sros2_policy_and_the_reference(net):
    net.start("guard", mode="governor")
    net.start("planner")
    net.start("simulator", guard="off")
    graph, reference = net.node, (ROOT / "docs" / "nodes.md").read_text("utf-8")
    queries = {
        "publish": graph.get_publisher_names_and_types_by_node,
        "subscribe": graph.get_subscriber_names_and_types_by_node,
        "reply": graph.get_service_names_and_types_by_node,
    }
    for node in ("guard", "planner", "simulator"):
        until(lambda node=node: any(a.status[0].name.startswith(node) for a in net.diagnostics))
        names = net.call(ListParameters, f"{node}/list_parameters").result.names
        descriptors = net.call(
            DescribeParameters, f"{node}/describe_parameters", names=names
        ).descriptors
        assert {d.name for d in descriptors if not d.description} <= {"use_sim_time"}
        for verb in ("publish", "subscribe"):
            for topic, (kind,) in queries[verb](node, "/"):
                name = topic.translate(dict.fromkeys(map(ord, "123"), "<i>")).lstrip("/")
                if name not in ("rosout", "parameter_events", "guard/transition_event"):
                    assert f"{name}` | `{kind.replace('/msg', '')}`" in reference
    for node in ("guard", "planner"):
        profile = ET.parse(CONFIG / "sros2_policy.xml").find(f".//profile[@node='{node}']")
        for verb, query in queries.items():
            allowed = {
                "/" + item.text.replace("~", node).lstrip("/")
                for item in profile.findall(f"*[@{verb}]/*")
            }
            optional = {f"/{node}/get_type_description"}  # since Iron
            until(
                lambda q=query, n=node, a=allowed, o=optional: (
                    {name for name, _ in q(n, "/")} | (a & o) == a
                )
            )
