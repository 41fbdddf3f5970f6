"""No outside text, and no failure of a log or a diagnostic, ends a node."""

import json
import subprocess
import sys

import pytest
from geometry_msgs.msg import AccelStamped
from hypothesis import example, given, settings
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from platoon_guard import Box, InputError, NoSafeBoundsError
from platoon_guard.nodes import entry
from platoon_guard.nodes.codec import Codec, Output
from platoon_guard.nodes.guard.linear.background_check import check
from platoon_guard.nodes.middleware import Diagnostic, Diagnostics
from platoon_guard.planning.rollout import Rollout
from platoon_guard.safety.linear.clamp import Gate
from platoon_guard.safety.linear.records import GuardStatus, HandoverNote, parse_state, state_text
from support.network import ERROR, LATCHED, OK, Network, command
from support.problems import BOX_A, certificate_of
from support.waiting import until

KILLER = r'{"\ud800":1,"\ud800":1}'
NOT_UTF_8 = b"\0\1\0\0\3\0\0\0\xff\xfe\0\0"
BOX = Box.symmetric(BOX_A)
CERTIFICATE = Rollout(certificate_of(BOX_A), []).text
STATUS = GuardStatus("g", "1", (1, 2), "clamp", True, "", "no", BOX, BOX, BOX, BOX, BOX).to_json()

TEXT = st.text(st.sampled_from('\ud800\udfff\0\n\x1b%s{}"é1'), max_size=4)
VALUE = st.recursive(
    TEXT | st.floats() | st.sampled_from([None, True, -1, 0, 10**30, 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=4,
)


@st.composite
def damaged(draw, text):
    """A good document with one value replaced or added, at any depth, or with its text cut."""
    document = place = json.loads(text)
    while True:
        key = draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        if not (place[key] and isinstance(place[key], dict | list) and draw(st.booleans())):
            break
        place = place[key]
    if isinstance(place, dict):
        key = draw(st.just(key) | TEXT)
    place[key] = draw(VALUE)
    text = json.dumps(document)
    return draw(st.sampled_from([text, text, text, text[: len(text) // 2]]))


def read_certificate(text):
    HandoverNote.of(check(text, BOX, BOX).certificate)
    return "accepted"


def read_status(text):
    status = GuardStatus.from_json(text)
    rollout = Rollout(certificate_of(BOX_A), [status])
    rollout.update([status], 0.0)
    return "; ".join(rollout.awaited)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Network(tmp_path_factory.mktemp("text")) as network:
        diagnostics = Diagnostics(network.node)
        until(lambda: diagnostics.publish([]) or network.diagnostics)
        yield network, diagnostics


@pytest.mark.parametrize(
    ("read", "good"),
    [(read_certificate, CERTIFICATE), (read_status, STATUS), (parse_state, state_text(BOX, BOX))],
    ids=["certificate", "status", "state file"],
)
def test_whatever_a_parser_says_of_a_text_is_published(shared, read, good):
    net, diagnostics = shared

    @settings(max_examples=100)
    @given(damaged(good))
    @example(KILLER)
    @example("[" * 100_000)
    def fuzz(text):
        try:
            said = str(read(text))
        except (InputError, NoSafeBoundsError) as error:
            said = str(error)
        seen = len(net.diagnostics)
        diagnostics.publish([Diagnostic("text", ERROR, said, {"text": text})])
        (status,) = until(lambda: [s for d in net.diagnostics[seen:] for s in d.status], timeout=10)
        assert status.message.isprintable() and bool(status.message) == bool(said)

    fuzz()


@settings(max_examples=200)
@given(st.integers(0, 70), st.binary(max_size=12), st.booleans())
def test_any_payload_gives_a_command_inside_the_bounds(start, junk, cut):
    good, codec = serialize_message(command(9)), Codec(AccelStamped, "", ["header"])
    request, source = codec.read(good[:start] + junk + (b"" if cut else good[start + len(junk) :]))
    value = Gate(1.0, -0.1, 0.1).receive(request, 0)
    sent = Output(codec, int).filled(value, source)
    assert serialize_message(sent) and abs(sent.accel.linear.x) <= 0.1


def test_a_diagnostic_that_cannot_be_built_is_logged_and_raises_nothing(shared, capfd):
    shared[1].publish([Diagnostic("text", 256, "no such level")])
    assert "Diagnostics failed" in capfd.readouterr().err


def test_every_node_outlives_bad_text_that_was_latched_before_it_started(net):
    certificates = net.publisher(String, "platoon/certificate", LATCHED)
    statuses = net.publisher(String, "platoon/guard_status", LATCHED)
    certificates.publish(String(data=KILLER))
    liar = json.loads(STATUS) | {"name": "\ud800", "refusal": "\udfff\0", "vehicles": [1, 2, 3]}
    guard = net.start("guard")
    net.finding("guard: certificate", ERROR, r"\ud800: duplicate key")
    others = [net.start("planner"), net.start("simulator", guard="off")]
    net.finding("simulator: platoon")
    net.finding("planner: plan", OK, "released")
    net.finding("guard: certificate", OK, "in force")
    certificates.publish(NOT_UTF_8)
    net.finding("guard: certificate", ERROR, "not valid JSON")
    for bad in (NOT_UTF_8, String(data=KILLER), String(data=json.dumps(liar))):
        statuses.publish(bad)
    net.finding("planner: plan", words=r"\ud800 (vehicle 1, 2, 3) refuses: \udfff\x00")
    assert not net.set("planner", limits__upper=f"[{KILLER}]").successful
    net.finding("guard: certificate")
    net.finding("simulator: platoon")
    assert [node.poll() for node in (guard, *others)] == [None] * 3


@pytest.mark.parametrize("error", ["KeyError", "OSError"])
def test_an_unexpected_error_has_neither_status_of_a_permanent_one(error):
    script = (
        "import sys; from unittest.mock import Mock; from platoon_guard.nodes import entry; "
        f"entry.import_module = Mock(side_effect={error}); sys.exit(entry.guard())"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert result.returncode == entry.CRASHED == 70


def test_a_twist_is_accepted_with_a_warning(net):
    pinned = net.file(certificate_of(BOX_A))
    guard = net.start("guard", certificate_file=pinned, message_type="geometry_msgs/Twist")
    net.finding("guard: certificate", OK)
    net.logged(guard, "Twist carries a speed")
