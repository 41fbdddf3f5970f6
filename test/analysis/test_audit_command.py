import contextlib
import json
import math

import numpy as np
import pytest

import platoon_guard as pg
from platoon_guard.safety.declared_terms import terms_of
from platoon_guard.safety.shield.needed_gap import needed_gap
from support.bagging import header, moving, scanned, storage_file, turned, write_bag
from support.places import CARS, HIGHWAY, PAPER, SHIELDED_ROBOTS

TWO_CARS = ("--scenario", HIGHWAY, "--set", "model.vehicles=2")
COLUMNS = ("--signal", "gap_1=gap", "--signal", "speed_1=v1", "--signal", "speed_2=v2")


def table(path, **columns):
    columns = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    rows = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([",".join(columns), *rows]))
    return path


@pytest.fixture
def closing(tmp_path):
    """The follower is 2 m/s too fast, and ends 0.2 m inside the vehicle ahead."""
    time = np.arange(101) / 10
    return table(tmp_path / "log.csv", time=time, gap=(19.8 - 2 * time).round(6), v1=12, v2=10)


def verdicts(found, vehicle=1):
    return {a["assumption"]: a["verdict"] for a in found["assumptions"] if a["vehicle"] == vehicle}


def broken(found):
    return {(each["assumption"], each["vehicle"]) for each in found["broken"]}


def record(cli, folder, scenario, *flags):
    cli("simulate", scenario, "--record", folder / "bag", *flags)
    return folder / "bag"


@pytest.mark.parametrize("against", [TWO_CARS, ("--scenario", CARS), ("--scenario", PAPER)])
def test_a_measured_gap_below_zero_is_a_crash_for_every_guard(cli, closing, against):
    outcome = cli("audit", closing, *against, "--signal", "gap_1=gap")
    assert outcome.status == 1 and outcome.out.startswith("CRASH between vehicles 1 and 2")
    assert "closing at about 2 m/s. The least gap is -0.2 m" in outcome.out
    found = cli("audit", closing, *against, "--signal", "gap_1=gap", "--json").json
    assert (found["crashed"], found["min_gap"]) == (True, -0.2)
    tested = {each["assumption"] for each in found["assumptions"] if each["verdict"] != "untested"}
    assert tested <= {"blind_zone"}


def test_a_crash_is_reported_even_if_the_scenario_has_no_safe_bounds(cli, closing):
    outcome = cli("audit", closing, "--scenario", CARS, "--set", "disturbance.lower=-9", *COLUMNS)
    assert outcome.out.startswith("CRASH") and "Nothing is proved" in outcome.out


def test_gaps_and_speeds_say_where_the_shield_would_step_in(cli, closing):
    found = cli("audit", closing, *TWO_CARS, *COLUMNS, "--json").json
    needed = needed_gap(terms_of(pg.load_scenario(HIGHWAY))[0], 12.0, -2.0)
    (stretch,) = found["interventions"]
    assert stretch["from"] == pytest.approx(math.ceil((19.8 - needed) / 0.2) / 10)
    assert found["least_spare"] == pytest.approx(-0.2 - needed, abs=1e-3)
    assert {each["assumption"] for each in found["untested"]} == {
        "demand_range", "period", "driveline", "brakes",
    }  # fmt: skip


def test_without_gaps_nothing_is_said_of_a_crash(cli, closing):
    outcome = cli("audit", closing, *TWO_CARS, "--signal", "speed_2=v2")
    assert outcome.out.startswith("NO GAP was recorded") and "NO CRASH" not in outcome.out
    found = cli("audit", closing, *TWO_CARS, "--signal", "speed_2=v2", "--json").json
    assert found["crashed"] is None and found["min_gap"] is None


@pytest.mark.parametrize(
    ("gap", "ahead", "verdict"), [(30, 25, "held"), (8, 25, "untested"), (30, 5, "broken")]
)
def test_the_starting_gap(cli, tmp_path, gap, ahead, verdict):
    time = np.arange(5) / 10
    log = table(tmp_path / "log.csv", time=time, gap=gap + (ahead - 25) * time, v1=25, v2=ahead)
    found = cli("audit", log, *TWO_CARS, *COLUMNS, "--json").json
    assert verdicts(found)["starting_gap"] == verdict


@pytest.mark.long
def test_a_shielded_run_needs_no_flag_and_weak_brakes_are_found(cli, tmp_path):
    flags = ("--guard", "shield", "--set", "model.vehicles=3", "--duration", "16")
    good = cli("audit", record(cli, tmp_path / "a", HIGHWAY, *flags), "--json")
    assert good.status == 0 and good.json["crashed"] is False
    assert verdicts(good.json)["driveline"] == "held"
    sources = {each["role"]: each["name"] for each in good.json["signals"]}
    assert sources["demand_1"] == "/vehicle_1/demand_safe"
    weak = record(cli, tmp_path / "b", HIGHWAY, *flags, "--set", "simulation.brake=[8, 6]")
    page = tmp_path / "page.html"
    bad = cli("audit", weak, "--json", "--report", page)
    assert bad.status == 1 and ("brakes", 2) in broken(bad.json)
    assert all(10 < each["from"] < each["to"] for each in bad.json["broken"])
    text = page.read_text("utf-8")
    assert text.index('<h1 class="danger">CRASH') < text.index("<table") < text.index("<img")


@pytest.mark.long
def test_our_robots_raise_no_alarm_unless_their_drive_is_slow(cli, tmp_path):
    flags = ("--guard", "shield", "--set", "model.vehicles=2", "--duration", "13")
    worst = ("--set", "simulation.errors=worst")
    good = cli("audit", record(cli, tmp_path / "a", SHIELDED_ROBOTS, *flags, *worst), "--json")
    assert good.status == 0 and verdicts(good.json)["driveline"] == "held"
    assert "speed_command_1" in [each["role"] for each in good.json["signals"]]
    slow = record(cli, tmp_path / "b", SHIELDED_ROBOTS, *flags, "--set", "simulation.lag=0.4")
    assert ("driveline", 1) in broken(cli("audit", slow, "--json").json)


def test_the_clamp_is_audited_against_a_certificate(cli, tmp_path):
    cli("plan", CARS, "-o", tmp_path / "bounds.json")
    flags = ("--plant", "physical", "--attack", "random", "--duration", "15")

    def audited(name, *more):
        bag = record(cli, tmp_path / name, CARS, *flags, *more)
        return cli("audit", bag, "--scenario", tmp_path / "bounds.json", "--json").json

    good = audited("a")
    assert good["guard"] == "clamp" and good["broken"] == []
    assert verdicts(good) == {
        "command_bounds": "held", "min_speed": "held", "lag_model": "held",
        "controller": "untested", "starting_state": "untested",
    }  # fmt: skip
    bad = audited(
        "b", "--guard", "off", "--set", "simulation.lag=[0.3, 0.9]", "--set", "disturbance.lower=-4"
    )
    assert broken(bad) == {
        ("command_bounds", 1), ("command_bounds", 2), ("lag_model", 2), ("leader_envelope", 3),
    }  # fmt: skip


def test_a_follower_below_the_lowest_speed_is_not_covered(cli, closing):
    flags = ("--scenario", CARS, "--set", "danger.min_speed=11", *COLUMNS, "--json")
    assert broken(cli("audit", closing, *flags).json) == {("min_speed", 2)}


def ranged(distance, stamp):
    kind = "sensor_msgs/msg/Range"
    return lambda types: types[kind](header(types, stamp), 0, 0.1, 0.05, 50.0, distance, 0.0)


def posed(x, y, yaw, stamp):
    def message(types):
        place = types["geometry_msgs/msg/Point"](x, y, 0.0)
        turn = types["geometry_msgs/msg/Quaternion"](0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = types["geometry_msgs/msg/Pose"](place, turn)
        return types["geometry_msgs/msg/PoseStamped"](header(types, stamp), pose)

    return message


@pytest.mark.parametrize(
    ("reading", "flags", "least"),
    [
        (math.inf, (), 9.0), (50.0, (), 9.0), (math.nan, (), 9.0), (0.01, (), 0.0),
        (-math.inf, (), 0.0), (-0.25, (), -0.25), (1.0, ("--gap-offset", "0.75"), 0.25),
    ],
)  # fmt: skip
def test_a_range_is_read_as_rep_117_says_in_any_namespace(cli, tmp_path, reading, flags, least):
    distances = [9.0, 9.0, reading, 9.0]
    rows = [(k / 10, "/lab/vehicle_1/range", ranged(d, k / 10)) for k, d in enumerate(distances)]
    outcome = cli("audit", write_bag(tmp_path / "bag", rows), *TWO_CARS, *flags, "--json")
    assert outcome.json["min_gap"] == least and outcome.status == int(least < 0.3)
    assert bool(outcome.json["warnings"]) == (least in (0.0, 9.0))


def test_a_gap_from_the_sector_of_a_laser_scan(cli, tmp_path):
    def scan(types):
        ranges = np.array([0.2, 3.0, 2.9, math.inf, 0.2], np.float32)  # walls to both sides
        limits = (-1.0, 1.0, 0.5, 0.0, 0.0, 0.1, 10.0)
        return types["sensor_msgs/msg/LaserScan"](header(types, 0), *limits, ranges, ranges[:0])

    flags = ("audit", write_bag(tmp_path / "bag", [(0, "/vehicle_1/range", scan)]), *TWO_CARS)
    found = cli(*flags, "--scan-half-width", "0.6", "--json").json
    assert found["min_gap"] == pytest.approx(3.0 * math.cos(0.5))
    assert "--scan-half-width: needed" in cli(*flags).err
    assert (
        "lies in the sector" in cli(*flags, "--scan-half-width", "0.6", "--scan-heading", "3").err
    )


def test_a_steady_demand_does_not_test_the_clamps_lag(cli, tmp_path):
    log = table(tmp_path / "log.csv", time=np.arange(100) / 10, u=0, v=20)
    signals = ("--signal", "demand_1=u", "--signal", "speed_1=v")
    found = cli("audit", log, "--scenario", CARS, *signals, "--json").json
    assert verdicts(found)["lag_model"] == "untested"


def test_stamps_keep_a_late_message_from_looking_like_hard_braking(cli, tmp_path):
    def audited(name, clock_error, *flags):
        rows = [
            (k / 20 + 0.04 * (k % 2), "/v", moving(25 - 7.5 * k / 20, k / 20 + clock_error))
            for k in range(40)
        ]
        signal = ("--signal", "speed_2=/v", "--set", "uncertainty.relative_speed=0")
        bag = write_bag(tmp_path / name, rows)
        return cli("audit", bag, *TWO_CARS, *signal, *flags, "--json").json

    assert verdicts(audited("a", 0.0))["braking_ahead"] == "held"
    assert verdicts(audited("b", 0.0, "--sensor-time", "received"))["braking_ahead"] == "broken"
    assert "on another clock" in audited("c", 100.0)["warnings"][0]


@pytest.mark.parametrize(("topic", "alarm"), [("demand_safe", False), ("demand", True)])
def test_only_the_guards_own_stamps_make_up_for_a_recorder_that_stalls(cli, tmp_path, topic, alarm):
    rows = []
    for time in np.arange(150) / 50:
        received = 1.3 + time / 1000 if 0.9 < time < 1.3 else time
        setpoint = 0.5 * max(time - 1.0, 0.0)
        rows.append((received, f"/vehicle_1/{topic}", moving(setpoint, time)))
        rows.append((received, "/v", moving(max(setpoint - 0.05, 0.0), time)))
    bag = write_bag(tmp_path / "bag", sorted(rows, key=lambda row: row[0]))
    found = cli("audit", bag, "--scenario", SHIELDED_ROBOTS, "--signal", "speed_1=/v", "--json")
    assert bool(broken(found.json)) is alarm


def test_a_gap_from_poses_in_a_bag_and_in_a_table(cli, tmp_path):
    # Both head north. The one ahead is 5 m further on, and 1 m to the side.
    north = math.pi / 2
    rows = [
        (k / 10, f"/{name}", posed(x, y + k / 10, north, k / 10))
        for k in range(5)
        for name, x, y in (("a", 0.0, 0.0), ("b", 1.0, 5.0))
    ]
    poses = ("--signal", "pose_1=/a", "--signal", "pose_2=/b")
    flags = (*TWO_CARS, "--vehicle-length", "4", "--json")
    found = cli("audit", write_bag(tmp_path / "bag", rows), *poses, *flags).json
    assert found["min_gap"] == pytest.approx(1.0)
    time = np.arange(5) / 10
    log = table(tmp_path / "log.csv", time=time, x1=0, y1=time, x2=1, y2=5 + time, yaw_deg=90)
    poses = ("--signal", "pose_1=x1,y1,yaw_deg", "--signal", "pose_2=x2,y2,yaw_deg")
    assert cli("audit", log, *poses, *flags).json["min_gap"] == pytest.approx(1.0)
    assert "--vehicle-length: needed" in cli("audit", log, *poses, *TWO_CARS).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--signal gap1=gap", "the roles are"),
        ("--signal gap_0=gap", "vehicles go from 1"),
        ("--signal gap_1=v1", "given twice"),
        ("--signal gap_2=gap", "no use for it"),
        ("--signal command_1=v1", "no use for it"),
        ("--signal speed_3=v1", "is for 2 vehicles"),
        ("--signal demand_1=nothing", "nothing"),
        ("--signal demand_1=v1 --signal speed_command_1=v2", "a demand and a speed command"),
        ("--signal pose_1=v1,v2,gap", "a neighbour's pose"),
        ("--signal-field demand_1=x", "no such signal"),
        ("--signal-field gap_1=x", "no fields"),
        ("--vehicle-length 4", "is for gaps from poses"),
        ("--scan-half-width 0.2", "none is read"),
        ("--scan-heading 1", "none is read"),
        ("--sensor-time stamps", "is for bags"),
        ("--method lmi", "no effect"),
        ("--set simulation.lag=1", "no effect"),
    ],
)
def test_no_flag_is_silently_ignored(cli, closing, flags, words):
    outcome = cli("audit", closing, *TWO_CARS, *COLUMNS, *flags.split())
    assert outcome.status == 2 and words in outcome.err


def test_a_certificate_is_not_changed_and_must_fit_the_guard(cli, closing, tmp_path):
    cli("plan", HIGHWAY, "--guard", "shield", "-o", tmp_path / "shield.json")
    flags = ("audit", closing, "--scenario", tmp_path / "shield.json", *COLUMNS)
    assert cli(*flags, "--json").json["unrecorded_gaps"] == [2, 3, 4, 5, 6, 7]
    assert "is a certificate" in cli(*flags, "--set", "model.vehicles=2").err
    assert "does not fit" in cli(*flags, "--guard", "clamp").err
    assert "--scenario: needed" in cli("audit", closing, *COLUMNS).err


def test_two_namespaces_are_not_mixed(cli, tmp_path):
    rows = [(0.0, f"/{rig}/vehicle_1/range", ranged(9.0, 0.0)) for rig in "ab"]
    assert (
        "--signal gap_1: needed" in cli("audit", write_bag(tmp_path / "bag", rows), *TWO_CARS).err
    )


def test_users_text_stays_text_on_the_page(cli, tmp_path):
    log = table(tmp_path / "<b>.csv", time=np.arange(3) / 10, **{"<script>$x$": 5.0})
    cli("audit", log, *TWO_CARS, "--signal", "gap_1=<script>$x$", "--report", tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text("utf-8")
    assert "&lt;script&gt;$x$" in text and "<script" not in text and "<b>" not in text
    assert '<h1 class="caveat">' in text  # since nothing could be tested


def test_replay_says_that_it_simulated(cli, closing):
    assert "platoon-guard audit" in cli("replay", closing, "--scenario", CARS, "--leader", "v2").out


@pytest.mark.parametrize(
    ("name", "cars", "pairs", "spare", "faults"),
    [
        ("casale_part3", 2, [1], 4.60, set()),
        # The gap behind the first car jumps by metres from one row to the next.
        ("zalazone_dynamic_part26", 7, [1, 5, 6], 2.35, {("sensors", 6)}),
    ],
)
def test_the_openacc_cars_keep_more_than_is_needed(cli, data, name, cars, pairs, spare, faults):
    signals = set()
    for car in pairs:  # in OpenACC, car 1 leads
        signals.add(f"--signal=speed_{cars - car + 1}=Speed{car}")
        signals.add(f"--signal=speed_{cars - car}=Speed{car + 1}")
        signals.add(f"--signal=gap_{cars - car}=IVS{car}")
    log = data / "openacc" / f"{name}.csv"
    found = cli("audit", log, "--scenario", HIGHWAY, *sorted(signals), "--json").json
    assert found["least_spare"] == pytest.approx(spare, abs=0.01)
    assert found["crashed"] is False and found["interventions"] == []
    assert broken(found) == faults
    for each in found["assumptions"]:
        if each["verdict"] == "broken":
            (error,) = (r["needed"] for r in each["would_hold"] if r["key"] == "uncertainty.gap")
            wider = (*sorted(signals), "--set", f"uncertainty.gap={error}", "--json")
            assert broken(cli("audit", log, "--scenario", HIGHWAY, *wider).json) == set()


def test_the_sheet_says_by_how_much_and_names_its_vehicles(cli, tmp_path):
    time = np.arange(50) / 10
    log = table(tmp_path / "log.csv", time=time, gap=30 + 3 * (time > 2), v1=10, v2=10)
    out = cli("audit", log, *TWO_CARS, *COLUMNS).out
    assert out.startswith("BROKEN: sensors of vehicle 1, by 2.54 m from 2.00 to 2.10 s.")
    assert "would have held with uncertainty.gap 1.48 in place of 0.2" in out
    row = next(line for line in out.splitlines() if line.startswith("sensors"))
    assert row.split() == ["sensors", "vehicle", "1", "-", "-", "-"]


def test_a_reversed_sign_is_named_with_its_flag(cli, tmp_path):
    time = np.arange(100) / 10
    swing = np.sin(time)
    columns = {"gap": -30 - swing, "rel": -np.cos(time), "v": 10 + swing, "u": -np.cos(time)}
    log = table(tmp_path / "log.csv", time=time, **columns)

    def audited(**signals):
        flags = [f"--signal={role}={name}" for role, name in signals.items()]
        return cli("audit", log, *TWO_CARS, *flags)

    refused = audited(gap_1="gap", relative_speed_1="rel")
    assert refused.status == 2 and "CRASH" not in refused.out
    assert "--signal gap_1=-gap" in refused.err and "--signal relative_speed_1=-rel" in refused.err
    assert (
        "give --signal relative_speed_1=-rel" in audited(gap_1="-gap", relative_speed_1="rel").out
    )
    assert "give --signal demand_1=-u" in audited(speed_1="v", demand_1="u").out
    assert "give --signal speed_1=v." in audited(speed_1="-v", demand_1="-u").out
    right = audited(gap_1="-gap", relative_speed_1="-rel", speed_1="v", demand_1="-u")
    assert "sign" not in right.out.replace("signal", "") and "least gap is 29 m" in right.out


def test_a_negative_gap_is_named_after_a_start_of_zeros(cli, tmp_path):
    time = np.arange(100) / 10
    log = table(tmp_path / "log.csv", time=time, gap=-30 * (time > 0.2), v1=10, v2=10)
    assert "--signal gap_1=-gap" in cli("audit", log, *TWO_CARS, *COLUMNS).err


def test_the_library_gives_what_the_command_prints(cli, closing):
    scenario = pg.load_scenario(HIGHWAY).updated({"model.vehicles": 2})
    signals = {"gap_1": "gap", "speed_1": "v1", "speed_2": "v2"}
    found = pg.audit(str(closing), scenario, signals, gap_offset=0.5, units={"v1": "m/s"})
    flags = ("--gap-offset", 0.5, "--unit", "v1=m/s", "--json")
    assert (
        json.loads(json.dumps(found.to_dict()))
        == cli("audit", closing, *TWO_CARS, *COLUMNS, *flags).json
    )
    assert pg.audit([closing], pg.plan(scenario), signals).min_gap == -0.2
    for wrong, words in (
        ({"gap_ofset": 1}, "did you mean gap_offset"),
        ({"gap_offset": -1}, "gap_offset: must be at least 0"),
        ({"guard": "off"}, "no assumptions"),
        ({"scenario": {"model": {}}}, "scenario: expected"),
        ({"recording": []}, "recording: expected"),
    ):
        with pytest.raises(pg.InputError, match=words):
            pg.audit(**{"recording": closing, "scenario": scenario, "signals": signals} | wrong)


SCANNED = ("--scenario", SHIELDED_ROBOTS, "--signal", "speed_1=/odom", "--signal", "gap_1=/scan")


def toward_a_wall(path, beam, *rows):
    """One beam's range falls at 0.5 m/s from 0.95 m, and is infinite below the scan's minimum."""
    rows = list(rows)
    for k in range(20):
        ranges = np.full(360, np.inf)
        ranges[beam] = 0.951 - k / 20 if k < 17 else np.inf
        ranges[beam - 180] = 2.0
        rows += [(k / 10, "/scan", scanned(ranges, k / 10)), (k / 10, "/odom", moving(0.5, k / 10))]
    return write_bag(path, rows)


def test_a_wall_that_vanishes_at_the_scans_minimum_is_a_possible_crash(cli, tmp_path):
    outcome = cli("audit", toward_a_wall(tmp_path / "bag", 0), *SCANNED, "--scan-half-width", 0.3)
    assert outcome.status == 1 and outcome.out.startswith("POSSIBLE CRASH")
    assert "vanished at 0.151 m" in outcome.out and "No /tf_static says" in outcome.out


def test_a_vanished_wall_is_a_possible_crash_for_the_clamp_too(cli, tmp_path):
    flags = ("--scenario", CARS, *SCANNED[2:], "--scan-half-width", 0.3, "--set=danger.min_gap=0.1")
    outcome = cli("audit", toward_a_wall(tmp_path / "bag", 0), *flags, "--json")
    assert outcome.status == 1 and outcome.json["crash_suspected"] and not outcome.json["crashed"]


def test_the_heading_comes_from_tf_static_and_a_flag_that_differs_is_warned_of(cli, tmp_path):
    bag = toward_a_wall(tmp_path / "bag", 270, (0, "/tf_static", turned(math.pi / 2)))
    flags = ("audit", bag, *SCANNED, "--scan-half-width", 0.3, "--json")
    found = cli(*flags).json
    assert found["min_gap"] == pytest.approx(0.151) and "by /tf_static" in found["notes"][0]
    assert not any(
        "tf_static" in each for each in cli(*flags, "--scan-heading", 4.71).json["warnings"]
    )
    found = cli(*flags, "--scan-heading", 1.57).json
    assert found["min_gap"] == pytest.approx(2.0, abs=1e-3)
    assert "angle -1.571 rad of /scan, but --scan-heading is 1.57" in found["warnings"][0]


def test_a_guard_that_looked_the_wrong_way_is_warned_of(cli, tmp_path):
    setup = json.dumps({"vehicles": [1], "scan_half_width": 0.3})
    rows = [
        (0, "/tf_static", turned(math.pi)),
        (0, "/platoon/setup", lambda types: types["std_msgs/msg/String"](setup)),
        (0, "/vehicle_1/range", scanned([2.0] * 90 + [0.5] * 180 + [2.0] * 90, 0)),
    ]
    found = cli("audit", write_bag(tmp_path / "bag", rows), "--scenario", SHIELDED_ROBOTS, "--json")
    assert found.json["min_gap"] == pytest.approx(0.5 * math.cos(0.3), abs=1e-3)
    assert "the guard's scan_heading was 0" in found.json["warnings"][0]


@pytest.mark.parametrize(
    ("name", "status", "least", "words"),
    [
        ("zero_beam", 0, 1.0, "NO CRASH"),
        ("one_short_scan", 0, 1.0, "NO CRASH"),
        ("backwards", 1, 0.01, "CRASH"),
        ("inf_when_close", 1, 0.151, "POSSIBLE CRASH"),
    ],
)
def test_the_scans_of_real_rigs(cli, data, name, status, least, words):
    flags = (data / f"rigs/{name}.db3", *SCANNED, "--scan-half-width", 0.3, "--scan-blind-beams", 3)
    outcome = cli("audit", *flags)
    assert outcome.status == status and outcome.out.startswith(words)
    assert cli("audit", *flags, "--json").json["min_gap"] == pytest.approx(least, abs=1e-3)


def test_a_gear_shift_breaks_nothing(cli, data):
    signals = {"demand_1": "u", "speed_1": "v", "gap_1": "gap", "speed_2": "v_lead"}
    scenario = pg.load_scenario(HIGHWAY).updated({"model.vehicles": 2})
    found = pg.audit(data / "rigs/gear_shift.csv", scenario, signals)
    doubted = [each.assumption for each in found.findings if each.verdict.value != "held"]
    assert doubted == ["sensors"] and not found.alarming  # the log has no relative speed
    scenario = scenario.updated({"shield.relative_speed_sensor": False})
    found = pg.audit(data / "rigs/gear_shift.csv", scenario, signals)
    assert {each.verdict.value for each in found.findings} == {"held"}


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.long
def test_a_recording_whose_tail_is_zeros_breaks_nothing(tmp_path, storage):
    rows = [
        (k / 20, f"/vehicle_{topic}", message(value, k / 20))
        for k in range(200)
        for topic, message, value in (
            ("1/odom", moving, 20.0), ("1/range", ranged, 30.0), ("2/odom", moving, 20.0),
        )
    ]  # fmt: skip
    whole = storage_file(write_bag(tmp_path / "bag", rows, storage)).read_bytes()
    scenario = pg.load_scenario(HIGHWAY).updated({"model.vehicles": 2})
    read = 0
    for cut in np.random.default_rng(0).integers(len(whole) // 2, len(whole) - 512, 25):
        killed = tmp_path / f"killed.{'mcap' if storage == 'mcap' else 'db3'}"
        killed.write_bytes(whole[:cut].ljust(len(whole), b"\0"))
        with contextlib.suppress(pg.InputError):
            found = pg.audit(killed, scenario)
            assert (found.broken, found.crashed) == ((), False)
            read += 1
    assert read >= 20


def test_sensors_are_not_held_without_the_relative_speed_that_is_relied_on(cli, tmp_path):
    time = np.arange(100) / 10
    ending = np.where(time < 2, 0.0, np.nan)
    log = table(tmp_path / "log.csv", time=time, gap=30, v1=10, v2=10, whole=0, ending=ending)

    def sensors(*flags):
        return verdicts(cli("audit", log, *TWO_CARS, *COLUMNS, *flags, "--json").json)["sensors"]

    assert sensors() == sensors("--signal", "relative_speed_1=ending") == "partly tested"
    assert sensors("--signal", "relative_speed_1=whole") == "held"
    assert sensors("--set", "shield.relative_speed_sensor=false") == "held"


def test_the_verdict_says_which_times_were_picked(cli, tmp_path):
    time = np.arange(100) / 10
    log = table(tmp_path / "log.csv", time=time, gap=19 - 2 * time, v1=12, v2=10, on=1 * (time < 5))
    assert cli("audit", log, *TWO_CARS, *COLUMNS, "--where=on=1").out.startswith(
        "NO CRASH where on=1"
    )


def test_what_is_left_out_is_warned_of(cli, closing, tmp_path):
    found = cli("audit", closing, *TWO_CARS, *COLUMNS, "--signal", "yaw_rate_1=v2", "--json").json
    assert "yaw_rate_1 is left out" in found["warnings"][0]
    rows = [(0, "/vehicle_1/range", ranged(9.0, 0)), (0, "/vehicle_2/range", ranged(0.1, 0))]
    found = cli("audit", write_bag(tmp_path / "bag", rows), *TWO_CARS, "--json").json
    assert "/vehicle_2/range is left out, since vehicle 2 leads" in found["warnings"][0]


def test_too_close_in_the_second_of_two_recordings_is_a_crash(cli, tmp_path):
    bags = [
        write_bag(tmp_path / name, [(t, "/vehicle_1/range", ranged(gap, t)) for t in times])
        for name, gap, times in (("a", 1.0, (0.0, 0.1)), ("b", -math.inf, (0.2, 0.3)))
    ]
    assert cli("audit", *bags, *TWO_CARS).out.startswith("CRASH")


def test_a_replay_says_that_it_leaves_out_an_attack_on_sensors(cli, tmp_path):
    flags = ("--set", "model.vehicles=2", "--duration", "1")
    spoofed = record(cli, tmp_path / "a", HIGHWAY, *flags, "--attack", "sensor_liar")
    (warning,) = cli("replay", spoofed, "--scenario", HIGHWAY, *flags[:2], "--json").json[
        "warnings"
    ]
    assert "leaves out the attack sensor_liar" in warning
    assert (
        cli("replay", record(cli, tmp_path / "b", HIGHWAY, *flags), "--json").json["warnings"] == []
    )
