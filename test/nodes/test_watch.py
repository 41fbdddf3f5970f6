import json
import os
import pty
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from dataclasses import asdict

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range

from platoon_guard.cli.processes import local_environment
from platoon_guard.cli.watching import cells_of
from platoon_guard.nodes.entry import child_environment
from platoon_guard.nodes.monitor.board import SILENCE, Board
from support.network import ERROR, OK, WARN, Lane, command
from support.problems import BOX_A, certificate_of
from support.waiting import until

SHIELD = {"gap": "12.5", "limit": "1.25", "request": "3.0", "output": "1.25", "unit": "m/s²"}


def status(subject="vehicle_1", level=OK, message="", guard="/guard", values=SHIELD):
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    name = f"{guard.rpartition('/')[2]}: {subject}"
    return DiagnosticStatus(
        level=bytes([level]), name=name, message=message, hardware_id=guard, values=pairs
    )


def tell(board, now, *statuses):
    payload = serialize_message(DiagnosticArray(status=list(statuses)))
    board.hear("/diagnostics", DiagnosticArray, payload, now)


@contextmanager
def watch(net, *flags, stdout):
    env = child_environment() | local_environment(net.domain) | {"TERM": "xterm", "COLUMNS": "150"}
    as_a_background_job = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]  # which ignores SIGINT
    arguments = [*as_a_background_job, sys.executable, "-m", "platoon_guard", "watch", *flags]
    with subprocess.Popen(arguments, env=env, stdin=subprocess.DEVNULL, stdout=stdout) as child:
        try:
            yield child
        finally:
            child.kill()


def test_a_silent_guard_shows_neither_its_last_ok_nor_its_last_numbers():
    board = Board("/")
    tell(board, 10.0, status())
    live, unheard = board.rows([1, 2], 10.1)
    assert (live.state, live.gap, live.limit, live.request) == ("OK", 12.5, 1.25, 3.0)
    assert unheard.state == "UNHEARD"
    (row,) = board.rows([1], 10.0 + SILENCE)
    assert (row.state, row.gap, row.limit, row.request, row.output) == ("SILENT", *[None] * 4)


def test_what_a_shield_only_remembers_is_not_shown():
    board = Board("/")
    tell(board, 0.0, status(values=SHIELD | {"gap_age": "5.0", "request_age": "inf"}))
    (row,) = board.rows([1], 0.0)
    assert (row.gap, row.request, row.output) == (None, None, 1.25)


def test_an_outvoted_sensor_is_named_and_the_others_give_the_gap():
    board = Board("/")
    vote = SHIELD | {"outvoted": "1, 3", "gap_age": "inf", "gap_2_age": "0.1"}
    tell(board, 0.0, status(level=ERROR, message="weak brakes", values=vote))
    (row,) = board.rows([1], 0.0)
    assert (row.gap, row.outvoted) == (12.5, (1, 3))
    assert row.faults == ("weak brakes", "range sensor 1, 3 is outvoted")


@pytest.mark.parametrize(
    ("bearing", "cell"), [(0.5, "29° left"), (4.712, "90° right"), (0.001, "ahead")]
)
def test_a_fields_nearest_return_is_shown_with_its_bearing(bearing, cell):
    board = Board("/")
    tell(board, 0.0, status(values=SHIELD | {"bearing": str(bearing)}))
    assert f"12.50 {cell}" in cells_of(*board.rows([1], 0.0))


def test_a_watchdog_is_shown_when_it_acts_and_when_it_dies():
    board = Board("/")
    tell(board, 0.0, status(), status("watchdog_1", guard="/watchdog", values={}))
    assert board.rows([1], 0.0)[0].state == "OK"
    tell(board, SILENCE, status())
    (row,) = board.rows([1], SILENCE)
    assert (row.state, row.faults) == ("ERROR", ("watchdog: it has not reported for 2 s",))
    tell(board, 9.0, status("watchdog_1", ERROR, "it sends the stop", "/watchdog", {}))
    (row,) = board.rows([1], 9.0)
    assert (row.state, row.faults[-1]) == ("SILENT", "watchdog: it sends the stop")


@pytest.mark.parametrize("level", [ERROR, 3, 255])
def test_a_fault_of_the_guard_itself_is_a_fault_of_its_vehicles(level):
    board = Board("/")
    tell(board, 0.0, status(), status("graph", level, "bypassed", values={}))
    tell(board, 0.1, status(guard="/second"))  # a rival's OK must not hide it
    (row,) = board.rows([1], 0.2)
    assert (row.state, row.faults) == ("ERROR", ("graph: bypassed",))


def test_other_namespaces_and_other_nodes_do_not_speak_for_the_guard():
    board = Board("/lab")
    tell(board, 0.0, status(), status(guard="/lab/deeper/guard"), status(guard="/lab2/guard"))
    tell(board, 0.0, status(guard="/lab/follower", values={"gap": "3"}))
    assert board.vehicles() == set()


TEXT = st.text(st.characters(min_codepoint=1, exclude_categories=["Cs"]), max_size=20)


@given(TEXT, TEXT | st.sampled_from(["nan", "-inf", "1e999"]), st.binary(max_size=3))
def test_any_report_gives_printable_text_and_valid_json(text, number, garbage):
    board = Board("/")
    board.hear("/diagnostics", DiagnosticArray, b"\0\1\0\0" + garbage, 0.0)
    tell(board, 0.0, status(level=WARN, message=text, values=dict.fromkeys(SHIELD, number)))
    (row,) = board.rows([1], 0.0)
    assert "".join([*row.faults, row.message, row.unit]).isprintable()
    assert json.loads(json.dumps(asdict(row), allow_nan=False))["state"] == "WARN"


def test_it_shows_a_clamp_only_listens_and_sees_the_guard_die(net, tmp_path):
    guard = net.start("guard", certificate_file=net.file(certificate_of(BOX_A)))
    lane = Lane(net)
    sensor = net.publisher(Range, "vehicle_1/range")
    printed = tmp_path / "printed"

    def last_row():
        lane.publisher.publish(command(9))
        sensor.publish(Range(range=7.5, max_range=50.0))
        rows = [line.split() for line in printed.read_text().splitlines() if line[:2] == "1 "]
        return rows[-1] if rows else []

    with printed.open("w") as file, watch(net, stdout=file) as child:
        until(lambda: last_row()[3:] == ["7.50", "±0.40", "9.00", "0.40", "m/s²"])
        name = f"watch_{child.pid}"
        until(lambda: name in net.node.get_node_names())
        until(lambda: net.node.get_subscriber_names_and_types_by_node(name, "/"))
        assert net.node.get_publisher_names_and_types_by_node(name, "/") == []
        assert net.node.get_service_names_and_types_by_node(name, "/") == []
        assert net.node.get_client_names_and_types_by_node(name, "/") == []
        guard.kill()
        until(lambda: last_row() == ["1", "clamp", "SILENT", "7.50", "-", "-", "-", "-"])
        child.send_signal(signal.SIGINT)
        assert child.wait(30) == 0
    assert "\x1b" not in printed.read_text()


def test_outside_text_stays_text_on_a_terminal_and_json_is_only_json(net):
    hostile = "[red]x[/] [/nope] :skull: \x1b]0;title\x07"
    report = DiagnosticArray(status=[status(level=ERROR, message=hostile, guard="/lab/guard")])
    publisher = net.publisher(DiagnosticArray, "/diagnostics")
    net.node.create_timer(0.1, lambda: publisher.publish(report))
    screen, terminal = pty.openpty()
    drawn = bytearray()

    def read():
        with suppress(OSError), open(screen, "rb", buffering=0) as file:
            while block := file.read(4096):
                drawn.extend(block)

    threading.Thread(target=read, daemon=True).start()
    with (
        watch(net, "--namespace", "lab", "--json", stdout=subprocess.PIPE) as quiet,
        watch(net, "--namespace", "/lab/", stdout=terminal),
    ):
        os.close(terminal)
        until(lambda: rb"[red]x[/] [/nope] :skull: \x1b]0;title\x07" in drawn)
        until(lambda: publisher.get_subscription_count() == 3)  # with the probe's
        seen = drawn.count(b"12.50")
        until(lambda: drawn.count(b"12.50") > seen + 4)
        quiet.terminate()
        (vehicle,) = json.loads(quiet.stdout.read())["vehicles"]
    assert b"\x1b]0;" not in drawn
    expected = {"vehicle": 1, "state": "ERROR", "gap": 12.5, "limit": 1.25, "output": 1.25}
    assert expected.items() <= vehicle.items()


def test_an_empty_rig_and_a_bad_namespace_are_said_plainly(net, cli, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(net.domain))
    assert "no vehicle is heard" in cli("watch", "--duration", 0.3).out
    refusal = cli("watch", "--namespace", "2 rigs")
    assert refusal.status == 2
    assert "--namespace" in refusal.err
