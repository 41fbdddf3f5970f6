import tracemalloc

import pytest
from pytest import approx

from platoon_guard import InputError
from platoon_guard.recording.options import Selection
from platoon_guard.recording.sources import read_recording
from platoon_guard.recording.tables.cells import Cells

CLEAN = "time,accel,other\n0,0.25,1\n0.5,-1.5,1\n1.5,2,1\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, **selection):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_recording(
            tmp_path / "t.csv", Selection(**selection or {"topics": ["accel"]}), 3
        )

    return run


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        SEMICOLONS,
        f"sep=;\n{SEMICOLONS}".replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        f"Rig 4, run 7\nDate,21,12,2026\n\n{CLEAN}\n,,\n",
        'Time , Accel \n"0","0,25"\n"0,5","-1,5"\n"1,5",2\n',
        "time,accel,other\n55287.1,0.25,\n55287.6,-1.5,\n55288,,1\n55288.6,2,\n",
        "time (ms),accel\n1000,0.25\n1500,-1.5\n2500,2\n",
        "time,accel\n12:59:59.5,0.25\n13:00:00,-1.5\n13:00:01,2\n",
        "time,accel\n0,0.25\n1.5,2\n0.5,-1.5\n",
    ],
    ids=range(10),
)
def test_a_table_as_people_save_it_reads_as_the_clean_one(read, content):
    signal = read(content).commands[1]
    assert (signal.times / 1e9).tolist() == [0, 0.5, 1.5]
    assert signal.values.tolist() == [0.25, -1.5, 2]


def test_a_speed_column_takes_its_unit_from_its_name(read):
    assert read("t,v (km/h)\n0,36\n1,72\n", leader="v (km/h)").leader.values == approx([10, 20])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,acel\n0,1\n", "did you mean acel?"),
        ("a,accel\n0,1\n", "--time"),
        ("time,accel,accel\n0,1,2\n", "2 columns are named"),
        ("time,accel\n0,1\n1,fast\n", "line 3, accel"),
        ("time,accel\n0,1\n1,0,5\n", "line 3 has more cells"),
        ("time;accel\n0;1,5\n1;1.5\n", "mixes points and commas"),
        ('time,accel\n0,"1,500"\n', "decimals or thousands"),
        ("just some words", "not a bag, nor a table"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(read, content, words):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert words in str(refusal.value)


@pytest.mark.long
def test_a_long_table_takes_a_small_multiple_of_its_size_and_loses_no_row(read):
    count = 100_000
    rows = (f"{k / 100:.2f},car {k % 2},{k}.125,0.12345678\n" for k in range(count))
    content = "time,vehicle,accel,other\n" + "".join(rows)
    content = content.encode()
    tracemalloc.start()
    signal = read(content, topics=["accel@car 1"]).commands[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert signal.values.tolist() == [k + 0.125 for k in range(1, count, 2)]
    assert signal.times.tolist() == [k * 10**7 for k in range(1, count, 2)]
    assert peak < 4 * len(content)


@pytest.mark.parametrize(
    ("cell", "words"),
    [("1_0", "line 30002, accel"), ("1.2.3", "line 30002, accel"), ("1,5", "mixes points")],
)
def test_a_fault_deep_in_a_long_table_is_found(read, cell, words):
    rows = "".join(f"{k / 100};1.5\n" for k in range(30_000))
    with pytest.raises(InputError, match=words):
        read(f"time;accel\n{rows}300;{cell}\n")


def test_running_out_of_memory_names_the_table(read, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(Cells, "numbers", exhausted)
    with pytest.raises(InputError, match=r"t\.csv: there is not enough memory"):
        read(CLEAN)
