"""Logs in the shapes that rigs, loggers and simulators write. Each must give its crash."""

import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from platoon_guard import InputError
from platoon_guard.recording.options import ReadingOptions
from platoon_guard.recording.reading import open_recording, read_from
from platoon_guard.recording.signals import SignalRequest
from platoon_guard.recording.units import Quantity
from support.places import CARS, PAPER

HALVES = range(20)  # half seconds
EPOCH = 1_700_000_000
EVE = datetime.datetime(2026, 12, 31, 23, 59, 57)


def table(header, row, steps=HALVES):
    return "\n".join([*filter(None, [header]), *map(row, steps)]) + "\n"


def moment(k):
    return EVE + datetime.timedelta(seconds=k / 2)


@pytest.fixture
def log(tmp_path):
    def write(content):
        (tmp_path / "log.csv").write_text(content, "utf-8")
        return tmp_path / "log.csv"

    return write


def read(path, *names, quantity=Quantity.ACCELERATION, **reading):
    options = ReadingOptions(**reading)
    with open_recording(path, options) as source:
        return read_from(source, [SignalRequest(name, "", quantity) for name in names], options)


def seconds(readout, index=0):
    return (readout.signals[index].times / 1e9).tolist()


TIMES = {
    "time (msec)": lambda k: 500 * k,
    "millis": lambda k: 500 * k,
    "timeMs": lambda k: 500 * k,
    "timems": lambda k: 500 * k,
    "Time in milliseconds": lambda k: 500 * k,
    "TimeUS": lambda k: 500_000 * k,
    "t [µs]": lambda k: 500_000 * k,
    "t [μs]": lambda k: 500_000 * k,
    "stamp_nsec": lambda k: 500_000_000 * k,
    "%time": lambda k: 500_000_000 * k,
    "time [10 ms]": lambda k: 50 * k,
    "time (1/100 s)": lambda k: 50 * k,
    "time_h": lambda k: k / 7200,
    "time (minutes)": lambda k: k / 120,
    "epoch": lambda k: EPOCH + k / 2,
    "timestamp": lambda k: EPOCH * 10**3 + 500 * k,
    "Global_Time": lambda k: EPOCH * 10**6 + 500_000 * k,
    "__time": lambda k: EPOCH * 10**9 + 500_000_000 * k,
    "Timestamp": lambda k: 638 * 10**15 + 5_000_000 * k,
    "sec,nanosec": lambda k: f"{EPOCH + k // 2},{k % 2 * 500_000_000}",
    "header.stamp.nsecs,header.stamp.secs": lambda k: f"{k % 2 * 500_000_000},{k // 2}",
    "tv_sec,tv_usec": lambda k: f"{EPOCH + k // 2},{k % 2 * 500_000}",
    "time,ms": lambda k: f"{k // 2},{k % 2 * 500}",
    "time": lambda k: f"{moment(k):%H:%M:%S.%f}",
    "Time": lambda k: f"{moment(k):%I:%M:%S.%f %p}",
    "TIME": lambda k: f"{moment(k):%M:%S.%f}",
    "datetime": lambda k: f"{moment(k):%Y-%m-%dT%H:%M:%S.%f}+01:00",
    "local time": lambda k: f"{moment(k):%d/%m/%Y %H:%M:%S.%f}",
    "wall time": lambda k: f"{moment(k):%d %b %Y %H:%M:%S.%f}",
    "UTC": lambda k: f"{moment(k):%H%M%S.%f}",
    "seconds of day": lambda k: (86_397 + k / 2) % 86_400,
    "GPS time": lambda k: (
        f"{2200 + k // 6 if k < 12 else 2201}:{(604_797 + k / 2) % 604_800:09.2f}"
    ),
}


@pytest.mark.parametrize("header", TIMES)
def test_every_form_of_time_gives_the_same_seconds(log, header):
    readout = read(log(table(f"{header},accel", lambda k: f"{TIMES[header](k)},{k}")), "accel")
    assert seconds(readout) == approx([k / 2 for k in HALVES], abs=1e-6)
    assert readout.signals[0].values.tolist() == list(HALVES)
    assert readout.warnings == []


def pair(k):
    return f"{k / 2},car1,3\n{k / 2},car2,0"


LONG = table("time,id,accel", pair)
BLOCKS = table(
    "time,id,accel", lambda k: f"{k % 20 / 2},{k // 20 + 1},{3 - k // 20 * 3}", range(40)
)
SUMO_CSV = table(
    "timestep_time;vehicle_id;vehicle_type;vehicle_acceleration\n-0.50;;;",
    lambda k: f"{k / 2:.2f};a;car;3.00\n{k / 2:.2f};b;car;0.00",
)
SUMO_XML = table(
    '<?xml version="1.0"?>\n<fcd-export>',
    lambda k: (
        f'<timestep time="{k / 2}"><vehicle id="a" acceleration="3"/>'
        '<vehicle id="b" acceleration="0"/></timestep>'
    ),
)
SUMO_XML += "</fcd-export>"
CRASHES = {
    "rows": (LONG, "--column accel=1 --rows id=car1"),
    "at": (LONG, "--column accel@car2=2 --column accel@car1=1"),
    "blocks": (BLOCKS, "--column accel@1=1"),
    "id column": (LONG.replace("id", "who"), "--column accel@car1 --id-column who"),
    "sumo csv": (SUMO_CSV, "--column vehicle_acceleration@a=1"),
    "sumo xml": (SUMO_XML, "--column acceleration@a=1"),
    "epoch": (table("timestamp,accel", lambda k: f"{EPOCH * 1000 + 500 * k},3"), "--column accel"),
    "msec": (table("time (msec),accel", lambda k: f"{500 * k},3"), "--column accel"),
    "flags": (
        table("time,accel", lambda k: f"{500 * k},300"),
        "--column accel --time-unit ms --unit cm/s2",
    ),
    "units row": (table("Time,a\nms,cm/s^2", lambda k: f"{500 * k},300"), "--column a"),
    "units above": (table("ms,cm/s^2\nTime,a", lambda k: f"{500 * k},300"), "--column a"),
    "echo": (table("", lambda k: f"{k // 2},{k % 2 * 500_000_000},base,3.0,0.0"), "--column 4"),
    "spaces": (table("# time (ms)  accel", lambda k: f" {500 * k}  3"), "--column accel"),
    "bare": (table("", lambda k: f"{k / 2} 3"), "--column 2"),
    "split": (
        table("a,b,accel", lambda k: f"{k // 2},{k % 2 * 500},3"),
        "--column accel --time a+b --time-unit ms",
    ),
}


@pytest.mark.parametrize("case", CRASHES)
def test_a_crash_is_found_whatever_the_shape_of_its_log(cli, log, case):
    content, flags = CRASHES[case]
    found = cli("replay", log(content), "--scenario", PAPER, *flags.split(), "--json").json
    assert found["unguarded"]["crash_time"] == 2.5
    assert found["warnings"] == []
    assert found["duration"] == 9.5
    first = next(row for row in found["topics"] if row["vehicle"] == 1)
    assert [first[key] for key in ("duration", "rate", "min", "max")] == approx([9.5, 2, 3, 3])


def test_split_seconds_crash_as_the_whole_ones_do(cli, log):
    def row(k):
        return f"{EPOCH + k // 2},{k % 2 * 500_000_000},{0 if k % 2 else 3}"

    path = log(table("sec,nanosec,accel", row))
    for flags in ([], ["--time", "sec"]):
        found = cli("replay", path, "--scenario", PAPER, "--column", "accel", "--json", *flags).json
        assert found["unguarded"]["crash_time"] == 4


REFUSED = {
    "interleaved": (LONG, "--rows id=car1"),
    "blocks": (BLOCKS, "--rows id=1"),
    "staggered": (table("time,src,accel", lambda k: f"{k / 4},{'AB'[k % 2]},{k % 2}"), "src=A"),
    "numbered": (table("time,gpsId,accel", lambda k: f"{k / 4},{k % 2},{k % 2}"), "gpsId=0"),
    "no ids": (table("time,accel", lambda k: f"{k // 2},{k % 2}"), "--rows COLUMN=ID"),
    "restart": (table("time,accel", lambda k: f"{k % 10 + k // 10 / 2},1"), "starts again"),
    "ms": (table("time,accel", lambda k: f"{10 * k},3"), "--time-unit"),
    "4 ms": (table("time,accel", lambda k: f"{4 * k},3", range(200)), "--time-unit"),
    "since boot": (table("time,accel", lambda k: f"{EPOCH + 4000 * k},3"), "--time-unit"),
    "mislabelled": (table("t (s),accel", lambda k: f"{EPOCH * 1000 + 20 * k},3"), "--time-unit"),
    "days": (table("time,accel", lambda k: f"{45_000 + k / 864_000},3"), "--time-unit"),
    "ticks": (table("time (ticks),accel", lambda k: f"{k},3"), "--time-unit"),
    "mm:ss": (table("time,accel", lambda k: f"01:{k:02},3"), "--time-unit"),
    "two units": (table("time_ms,accel\ns,g", lambda k: f"{k},3"), "--time-unit"),
    "unknown unit": (table("time,accel\ns,furlongs", lambda k: f"{k},3"), "--unit"),
    "a gap is no time": (table("time_gap,accel", lambda k: f"{k},3"), "--time"),
    "dates": ("time,accel\n01/02/2026 10:00:00,1\n02/02/2026 10:00:01,1\n", "month first"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_ambiguous_is_refused_with_what_settles_it(log, case):
    content, words = REFUSED[case]
    with pytest.raises(InputError) as refusal:
        read(log(content), "accel")
    assert words in str(refusal.value)


def test_a_typeset_minus_beside_whole_seconds_is_read(log):
    readout = read(log("time,accel,other\n0,1,\u22123\n1,\u22122,4\n"), "accel")
    assert readout.signals[0].values.tolist() == [1, -2]


def test_rows_declared_one_vehicles_are_sorted_with_a_warning(log):
    readout = read(log(LONG), "accel", id_column="none")
    assert len(seconds(readout)) == 40
    assert "same time" in readout.warnings[0]


def test_a_block_with_its_id_on_the_first_row_only_is_refused(log):
    with pytest.raises(InputError, match="line 3 has a value but no id"):
        read(log("time,id,accel\n0,a,1\n1,,3\n0,b,0\n1,,0\n"), "accel", rows=["id=a"])


@given(st.permutations(range(12)))
def test_in_any_order_of_rows_two_vehicles_are_never_read_as_one(tmp_path_factory, order):
    path = tmp_path_factory.getbasetemp() / "order.csv"
    path.write_text(table("time,car,accel", lambda k: f"{k / 4},{k % 2},{k}", order))
    with pytest.raises(InputError, match="--rows car="):
        read(path, "accel")
    try:
        readout = read(path, "accel@0", "accel@1")
    except InputError as error:
        assert "starts again" in str(error)
    else:
        assert [s.values.tolist() for s in readout.signals] == [
            [*range(0, 12, 2)],
            [*range(1, 12, 2)],
        ]
        assert seconds(readout, 1)[0] - seconds(readout, 0)[0] == 0.25


@pytest.mark.parametrize(
    ("title", "quantity", "si"),
    [
        ("speed (ft/s)", Quantity.SPEED, 0.3048),
        ("speed_kph", Quantity.SPEED, 1000 / 3600),
        ("speed_km_h", Quantity.SPEED, 1000 / 3600),
        ("SpeedKmh", Quantity.SPEED, 1000 / 3600),
        ("v [0.01 km/h]", Quantity.SPEED, 10 / 3600),
        ("Speed (miles per hour)", Quantity.SPEED, 0.44704),
        ("sog_knots", Quantity.SPEED, 1852 / 3600),
        ("speed_ms", Quantity.SPEED, 1),
        ("speed (GPS)", Quantity.SPEED, 1),
        ("accel_g", Quantity.ACCELERATION, 9.80665),
        ("a (ft/s^2)", Quantity.ACCELERATION, 0.3048),
        ("a [m/s²]", Quantity.ACCELERATION, 1),
        ("gap_mm", Quantity.LENGTH, 0.001),
        ("gap in front", Quantity.LENGTH, 1),
        ("yaw (°)", Quantity.ANGLE, 0.01745329252),
    ],
)
def test_a_column_takes_its_unit_from_its_name(log, title, quantity, si):
    readout = read(log(f"time,{title}\n0,1\n1,2\n"), title, quantity=quantity)
    assert readout.signals[0].values == approx([si, 2 * si])


def test_an_unlikely_speed_is_warned_of_and_the_flag_settles_it(cli, log):
    path = log(table("Time,Velocity", lambda k: f"{k / 10},120"))
    command = ("replay", path, "--scenario", CARS, "--leader", "Velocity")
    assert "--unit" in cli(*command, "--json").json["warnings"][0]
    printed = cli(*command, "--unit", "km/h").out
    assert "Warning" not in printed
    assert "Velocity leader 20 1.9 s 10 Hz 33.333 33.333 m/s, from km/h" in " ".join(
        printed.split()
    )


def test_a_named_unit_outranks_a_bare_one_and_a_contradiction_is_warned_of(log):
    path = log("time,a,b (mph)\n0,36,36\n")
    readout = read(path, "a", "b (mph)", quantity=Quantity.SPEED, units=["a=cm/s", "km/h"])
    assert [signal.values[0] for signal in readout.signals] == approx([0.36, 10])
    assert "says mph" in readout.warnings[0]


def test_a_workbook_is_read_and_its_sheet_is_chosen(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Run 7"], [], ["time", "id", "accel"], *([moment(k), 1, k] for k in HALVES)]:
        book.active.append(row)
    book.save(path := tmp_path / "log.xlsx")
    assert seconds(read(path, "accel@1")) == [k / 2 for k in HALVES]
    book.create_sheet("notes").append(["dry road"])
    book.save(path)
    assert len(seconds(read(path, "accel"))) == len(HALVES)
    book.create_sheet("run 8").append([0, 1])
    book.save(path)
    with pytest.raises(InputError, match="--sheet from Sheet, run 8"):
        read(path, "accel")
    assert read(path, "accel", sheet="Sheet").signals[0].values.tolist() == list(HALVES)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable workbook"):
        read(path, "accel")


CELLS = ["time", "sec", "nanosec", "id", "accel", "ms", "g", "", "0", "1", "2.5", "1,5", "nan"]
CELLS += ["1e400", "²", "12:30", "23:59:59", "2026-13-01 1:00:00", "2200:5", "a", '"', "0 ms"]


@given(
    st.sampled_from(["time,accel", "sec,nanosec,accel", "time,id,accel", "accel,t (0 ms)", ""]),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",; "),
)
def test_any_table_gives_a_signal_or_a_clear_error(tmp_path_factory, header, rows, mark):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(table(header.replace(",", mark), mark.join, rows), "utf-8")
    try:
        times = seconds(read(path, "accel" if header else "2"))
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert times == sorted(times)
