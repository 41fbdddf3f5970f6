import json
import signal
import subprocess
import sys

import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from platoon_guard import load_scenario, simulate, verify
from platoon_guard.safety.certificate import parse_certificate
from support.bagging import storage_file
from support.places import CARS, PAPER, ROBOTS, ROOT, STORED
from support.waiting import until


def independently_read(bag):
    found = {}
    with open(storage_file(bag), "rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for _, channel, _, message in reader.iter_decoded_messages():
            found.setdefault(channel.topic, []).append(message)
    return found


def test_the_mcap_library_reads_commands_states_and_the_certificate(cli, tmp_path):
    assert cli("simulate", PAPER, "--record", tmp_path / "bag").status == 0
    found = independently_read(tmp_path / "bag")
    run = simulate(load_scenario(PAPER))
    for topic, values in (("command", run.trace.requested), ("command_safe", run.trace.applied)):
        assert [m.accel.linear.x for m in found[f"/vehicle_2/cacc/{topic}"]] == values[
            :, 1
        ].tolist()
    assert [m.twist.twist.linear.x for m in found["/vehicle_1/odom"]] == run.speeds[:-1, 0].tolist()
    assert verify(parse_certificate(found["/platoon/certificate"][0].data)).safe


@pytest.mark.parametrize(
    ("scenario", "attack", "guard"),
    [
        (PAPER, "oscillation", "off"), (PAPER, "non_finite", "clamp"), (PAPER, "drop", "clamp"),
        (PAPER, "adaptive", "governor"), (CARS, "random", "clamp"), (CARS, "adaptive", "governor"),
        (ROBOTS, "worst_case", "clamp"),
    ],
)  # fmt: skip
def test_replaying_a_recording_reproduces_the_run(cli, tmp_path, scenario, attack, guard):
    flags = ["--attack", attack, "--guard", guard, "--duration", 40, "--json"]
    run = cli("simulate", scenario, *flags, "--record", tmp_path / "bag").json
    again = cli("replay", tmp_path / "bag", "--guard", guard.replace("off", "clamp"), "--json").json
    for name in ("min_gap", "crash_time", "duration", "spacing_error", "share_clamped"):
        assert again["unguarded" if guard == "off" else "guarded"][name] == run[name]


def test_a_stored_version_1_recording_still_replays(cli):
    found = cli("replay", STORED / "attack.v1.mcap.zstd", "--json").json
    assert (found["messages"], found["unguarded"]["crash_time"]) == (36, 3.0)
    assert json.dumps(found["warnings"]) == "[]"


def test_a_recording_is_never_overwritten(cli, tmp_path):
    cli("simulate", PAPER, "--record", tmp_path / "bag")
    before = storage_file(tmp_path / "bag").read_bytes()
    result = cli("simulate", PAPER, "--attack", "bias", "--record", tmp_path / "bag")
    assert result.status == 2
    assert "never overwritten" in result.err
    assert storage_file(tmp_path / "bag").read_bytes() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_a_readable_recording(cli, tmp_path, number):
    bag = tmp_path / "bag"
    command = [
        sys.executable,
        "-m",
        "platoon_guard",
        "simulate",
        PAPER,
        "--duration",
        "1e5",
        "--record",
        bag,
    ]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as child:
        until(lambda: sum(path.stat().st_size for path in bag.glob("*.mcap")) > 1e5)
        child.send_signal(number)
        assert (child.wait(60), child.stderr.read()) == (130, "platoon-guard: interrupted\n")
    count = len(independently_read(bag)["/vehicle_3/cacc/command"])
    found = cli("replay", bag, "--json").json
    assert (found["messages"], found["warnings"]) == (3 * count, [])


@pytest.mark.parametrize("plant", ["linear", "physical"])
def test_a_recording_keeps_the_errors_that_the_attack_picked(cli, tmp_path, plant):
    keys = ["uncertainty.accel=0.1", "uncertainty.gap=0.2", f"simulation.plant={plant}"]
    flags = [word for key in (*keys, "simulation.duration=25") for word in ("--set", key)]
    run = cli("simulate", CARS, *flags, "--record", tmp_path / "bag", "--json").json
    replayed = cli("replay", tmp_path / "bag", "--json").json["guarded"]
    assert run["constraints"][0]["reached"] > 5.4
    assert replayed["constraints"][0]["reached"] == pytest.approx(run["constraints"][0]["reached"])
