"""Several recordings of one drive, each on its own clock."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.analysis.measuring.clocks import by_motion
from platoon_guard.analysis.signals import signal
from support.bagging import START, write_bag
from support.places import HIGHWAY

TWO_CARS = ("--scenario", HIGHWAY, "--set", "model.vehicles=2")
TWO_CARS += ("--set", "shield.relative_speed_sensor=false")  # the bags have none
TIMES = np.arange(300) / 10


def lead(time, swing=3.0):
    """The leader's speed and place. It slows once and speeds up once."""
    shape = np.tanh(time - 20) - 0.7 * np.tanh(time - 8)
    area = np.log(np.cosh(time - 20)) - 0.7 * np.log(np.cosh(time - 8))
    return 15 + swing * shape, 15 * time + swing * area


def bags(folder, error, swing=3.0, jump=0.0, shared=False):
    """One bag for each car. The leader's clock is ahead by `error`."""
    speed, place = lead(TIMES, swing)
    gaps = 80 + place - place[0] - 14 * TIMES + jump * (TIMES > 25)
    behind = [(t, "/vehicle_1/range", gap) for t, gap in zip(TIMES, gaps, strict=True)]
    behind += [(t, "/vehicle_1/odom", 14.0) for t in TIMES]
    ahead = [(t, "/vehicle_2/odom", v + t * 1e-9) for t, v in zip(TIMES, speed, strict=True)]
    behind += ahead[:100] if shared else []
    return (
        write_bag(folder / "car_1", sorted(behind)),
        write_bag(folder / "car_2", ahead, start=START + round(error * 1e9)),
    )


def sensors(found):
    return next(each for each in found["assumptions"] if each["assumption"] == "sensors")


@pytest.mark.parametrize("error", [0.0, 0.7, -45.0, -1.6e9])
def test_the_clocks_are_lined_up_by_the_motion(cli, tmp_path, error):
    recordings = bags(tmp_path, error)
    found = cli("audit", *recordings, *TWO_CARS, "--json").json
    clock = found["clocks"][1]
    assert abs(clock["offset"] + error) <= clock["doubt"] < 0.05
    assert found["broken"] == [] and sensors(found)["verdict"] == "partly tested"
    assert "The clock of car_2 is" in cli("audit", *recordings, *TWO_CARS).out
    other_way = cli("audit", *reversed(recordings), *TWO_CARS, "--json").json
    assert other_way["clocks"][1]["offset"] == pytest.approx(error, abs=0.05)


def test_a_fault_that_no_offset_explains_is_still_found(cli, tmp_path):
    found = cli("audit", *bags(tmp_path, 0.7, jump=1.5), *TWO_CARS, "--json").json
    assert sensors(found)["verdict"] == "broken"


def test_a_steady_drive_ties_no_clocks_until_the_user_does(cli, tmp_path):
    flags = ("audit", *bags(tmp_path, 5.0, swing=0.0), *TWO_CARS, "--json")
    found = cli(*flags).json
    assert found["clocks"][1]["doubt"] is None and found["least_spare"] is None
    assert sensors(found)["verdict"] == "untested" and "--clock-offset" in sensors(found)["note"]
    assert found["min_gap"] == 80
    for word in ("2", "car_2", tmp_path / "car_2"):
        found = cli(*flags, "--clock-offset", f"{word}=-5").json
        assert sensors(found)["verdict"] == "held" and found["clocks"][1]["doubt"] == 0
    for wrong in ("1=3", "3=3", "2=soon", "5"):
        assert "--clock-offset" in cli(*flags, "--clock-offset", wrong).err


def test_messages_that_two_bags_share_line_them_up_and_are_joined(cli, tmp_path):
    found = cli("audit", *bags(tmp_path, 5.0, 0.0, shared=True), *TWO_CARS, "--json").json
    assert found["clocks"][1]["offset"] == pytest.approx(-5.0)
    assert "messages of speed_2" in found["clocks"][1]["how"]
    assert sensors(found)["holes"] == []


def test_two_drives_are_not_mixed_and_no_crash_is_dropped(cli, tmp_path):
    def drive(name, gap, start):
        return write_bag(
            tmp_path / name, [(start + t, "/vehicle_1/range", gap) for t in TIMES[:20]]
        )

    first = drive("a", 9.0, 0)
    assert "not of one drive" in cli("audit", first, drive("b", -1.0, 1), *TWO_CARS).err
    assert cli("audit", first, drive("c", -1.0, 60), *TWO_CARS).out.startswith("CRASH")
    assert "none twice" in cli("audit", first, first, *TWO_CARS).err


def test_a_signal_names_its_recording_where_several_have_that_name(cli, tmp_path):
    speed, place = lead(TIMES)
    tables = {
        "a.csv": ("time,v,gap", zip(TIMES, 0 * TIMES + 14, 80 + place - 14 * TIMES, strict=True)),
        "b.csv": ("time,v", zip(TIMES[20:], speed[20:] * 3.6, strict=True)),
    }
    for name, (header, rows) in tables.items():
        (tmp_path / name).write_text("\n".join([header, *(",".join(map(str, r)) for r in rows)]))
    flags = ("audit", *(tmp_path / name for name in tables), *TWO_CARS, "--signal=gap_1=gap")
    assert "as in speed_1=a.csv:v" in cli(*flags, "--signal=speed_1=v").err
    named = ("--signal=speed_1=1:v", "--signal=speed_2=b.csv:v/3.6", "--unit=gap=m", "--json")
    found = cli(*flags, *named).json
    assert found["clocks"][1]["offset"] == 0 and found["duration"] == 29.9 and found["broken"] == []
    assert [each["name"] for each in found["signals"]][:2] == ["a.csv:gap", "a.csv:v"]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    error=st.floats(-8, 8),
    swing=st.sampled_from([0.0, 0.05, 0.3, 3.0]),
    repeats=st.booleans(),
)
def test_an_offset_that_is_found_is_right_to_within_its_doubt(seed, error, swing, repeats):
    noise = np.random.default_rng(seed).uniform
    speed, place = lead(TIMES, swing)
    if repeats:
        speed, place = 15 + swing * np.cos(TIMES), 15 * TIMES + swing * np.sin(TIMES)
    found = by_motion(
        signal(TIMES, 80 + place - 14 * TIMES + noise(-0.1, 0.1, 300)),
        signal(TIMES, 14 + noise(-0.05, 0.05, 300)),
        signal(TIMES + error, speed + noise(-0.05, 0.05, 300)),
        expected=0.0,
    )
    if found and not (repeats and abs(error) > 5):  # a whole round off looks like a right clock
        assert abs(found[0] + error) <= found[1]
    assert found or swing < 3 or repeats
