import csv
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import pandas as pd
import pytest

import platoon_guard as pg
from support.places import HIGHWAY, PAPER, ROOT
from support.waiting import until

SMALL = {"model.vehicles": 2, "attack.start": 0, "simulation.duration": 1}
FLAGS = [HIGHWAY, *(word for k, v in SMALL.items() for word in ("--set", f"{k}={v}"))]
VARY = {"model.headway": [0.6, 0.8], "guard": ["off", "shield"]}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def small(**changes):
    return pg.load_scenario(HIGHWAY).updated(SMALL | changes)


def test_each_row_is_the_run_that_simulate_makes_and_pandas_reads_it():
    rows = pg.sweep(small(), VARY, seeds=2, output="runs.csv")
    order = list(product(*VARY.values(), (0, 1)))
    assert [(row["model.headway"], row["guard"], row["seed"]) for row in rows] == order
    for row in rows:
        changes = {"model.headway": row["model.headway"], "simulation.seed": row["seed"]}
        summary = pg.simulate(small(**changes), row["guard"]).summary
        assert all(row[name] == summary[name] for name in ("min_gap", "covered", "jerk_rms"))
    assert rows[2]["min_gap"] != rows[3]["min_gap"]
    table = pd.read_csv("runs.csv")
    assert list(table) == list(rows[0]) and table.covered.dtype == bool
    assert table.min_gap.tolist() == pytest.approx([row["min_gap"] for row in rows], rel=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"attack.kind": "random"},
        {"attacks": [{"kind": "random", "start": 0}]},
        {"simulation.disturbance": "random", "disturbance.lower": -0.5, "disturbance.upper": 0.5},
    ],
)
def test_a_seed_reaches_every_source_of_chance(changes):
    cars = {"model.type": "time_gap", "attack": {"kind": "none", "start": 0}}
    scenario = pg.scenario_from(cars).updated(changes | {"simulation.duration": 3})
    first, second = pg.sweep(scenario, seeds=2, guard="off", workers=1)
    assert first["spacing_error_rms"] != second["spacing_error_rms"]
    assert first["min_gap"] == pg.simulate(scenario, "off").min_gap


def test_a_crash_gives_the_figures_up_to_it():
    (row,) = pg.sweep(small(**{"simulation.duration": 12}), guard="off")
    assert row["crashed"] and row["min_gap"] == 0.5 and row["spacing_error_peak"] < 30
    assert row["impact_speed"] == pytest.approx(10.6, abs=0.1)


class Noisy:
    def __init__(self):
        self.calls = 0

    def __call__(self, seen):
        self.calls += 1
        return 0.01 * self.calls + random.random()


def test_the_file_does_not_depend_on_the_workers_even_with_state_and_chance(tmp_path):
    quiet = small(**{"attack.kind": "none"})
    for workers in (1, 3):
        pg.sweep(quiet, VARY, 2, controller=Noisy(), workers=workers, output=f"{workers}.csv")
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "3.csv").read_bytes()
    assert pd.read_csv("1.csv").jerk_rms.nunique() > 1


def test_threads_and_a_dask_cluster_give_the_same_rows():
    from dask.distributed import Client, LocalCluster

    run = partial(pg.sweep, small(), VARY | {"shield.brake": [8, 0.1]}, attack=lambda s, u: u / 2)
    expected = run()
    assert {row["failed"] for row in expected} == {True, False}
    with ThreadPoolExecutor(2) as threads:
        assert run(executor=threads) == expected
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # The scheduler serves its health over HTTP even so, by default on a fixed port.
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster) as client:
        assert run(executor=client.get_executor()) == expected


def test_a_run_that_fails_or_kills_its_process_is_a_row():
    def follow(seen):
        if seen.desired_gap > 26:
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 / (seen.desired_gap < 21)

    rows = pg.sweep(small(), {"model.headway": [0.6, 1.0, 0.8, 0.7]}, controller=follow)
    assert [row["failed"] for row in rows] == [False, True, True, False]
    assert "process died" in rows[1]["error"]
    assert "ZeroDivisionError" in rows[2]["error"] and "return 1 /" in rows[2]["traceback"]
    assert not (rows[1]["safe"] or rows[1]["covered"]) and rows[1]["min_gap"] is None


def test_text_stays_text_in_a_spreadsheet_and_on_the_page(cli, tmp_path):
    cars = "'=1+1','@SUM(A1)','-2+3',' +x',\"\\t=1\",'<b>$x^$'"
    flags = [*FLAGS, "--vary", f"simulation.car={cars}", "--vary", "attack.amplitude=-1"]
    first = cli("sweep", *flags, "--report", "page.html")
    assert first.status == 1 and first.out.startswith("FAILED: 6 of 6")
    with open("runs.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["simulation.car"] for row in rows] == [
        "'=1+1", "'@SUM(A1)", "'-2+3", "' +x", "\\t=1", "<b>$x^$",
    ]  # fmt: skip
    assert rows[0]["attack.amplitude"] == "-1.0"
    assert "<b>$" not in (tmp_path / "page.html").read_text("utf-8")
    assert cli("sweep", *flags).status == 1


WAITING = """
import os, time
calls = []
def follow(seen):
    if not calls:
        with open("started", "a") as file:
            print(os.getpid(), file=file)
    calls.append(seen)
    while seen.desired_gap > 21 and not os.path.exists("go"):
        time.sleep(0.01)
    return 0.01 * len(calls)
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupt_keeps_the_finished_rows_and_the_same_command_resumes(cli, tmp_path, stop):
    (tmp_path / "waiting.py").write_text(WAITING)
    flags = [*FLAGS, "--attack", "none", "--vary", "model.headway=0.6,0.9,1"]
    flags += ["--controller", "waiting.py:follow"]
    started, file = tmp_path / "started", tmp_path / "runs.csv"
    started.touch()
    command = [sys.executable, "-m", "platoon_guard", "sweep", *flags, "--workers", "2"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    # A shell's background job ignores SIGINT, and its children would inherit that.
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, env=environment, stderr=subprocess.PIPE, text=True, preexec_fn=heeding
    ) as process:
        try:
            until(lambda: len(started.read_text().split()) == 3)
            until(lambda: len(file.read_text().splitlines()) == 2)
        finally:
            process.send_signal(stop)
        said = process.communicate(timeout=30)[1]  # it ends once the workers have, too
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "resumes" in said and "Traceback" not in said
    (tmp_path / "go").touch()
    assert cli("sweep", *flags).status == 0
    assert len(started.read_text().split()) == 5
    assert cli("sweep", *flags, "--workers", 1, "-o", "whole.csv").status == 0
    assert file.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_another_sweep_or_an_edited_file_is_refused_and_kept(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def push(seen, demand):\n    return 1.0\n")
    flags = [*FLAGS, "--vary", "model.headway=0.6,0.8", "--attack-function", "mine.py:push"]
    assert cli("sweep", *flags).status == 0
    file = tmp_path / "runs.csv"
    whole = file.read_text()

    def refused(*more):
        before = file.read_bytes()
        result = cli("sweep", *flags, *more)
        return result.status == 2 and "left as it is" in result.err and file.read_bytes() == before

    assert refused("--seeds", 2) and refused("--guard", "off") and refused("--set", "model.kp=0.3")
    for edited in ("my notes\n", whole + "my notes\n", whole.replace("\n", ",x\n"), whole[:-30]):
        file.write_text(edited)
        assert refused()
    file.write_text(whole)
    (tmp_path / "mine.py").write_text("def push(seen, demand):\n    return 2.25\n")
    assert refused()


def test_a_function_made_with_other_values_is_another_sweep():
    def pushing(size):
        return lambda seen, demand: size

    run = partial(pg.sweep, small(), output="runs.csv")
    assert run(attack=pushing(1.0)) == run(attack=pushing(1.0))
    with pytest.raises(pg.InputError, match="not this sweep's"):
        run(attack=pushing(2.0))


def test_what_someone_else_writes_meanwhile_is_kept(tmp_path):
    def meddle(seen, demand):
        (tmp_path / "runs.csv").write_text("theirs")
        return demand

    with pytest.raises(pg.InputError, match="someone else"):
        pg.sweep(small(), attack=meddle, output="runs.csv")
    assert (tmp_path / "runs.csv").read_text() == "theirs"


def test_the_command_sums_up_and_draws_the_grid(cli, tmp_path):
    flags = [PAPER, "--attack", "worst_case", "--vary", "guard=off,clamp", "--seeds", 2]
    result = cli("sweep", *flags, "--report", "page.html")
    assert result.status == 1
    assert result.out.startswith("CRASH in 2 of 4 runs. The guarantee covers 2.")
    assert "data:image/png" in (tmp_path / "page.html").read_text("utf-8")
    found = cli("sweep", *flags, "--json").json
    assert not found["safe"] and [row["safe"] for row in found["runs"]] == [False] * 2 + [True] * 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--vary", "model.headwy=1"], "did you mean model.headway"),
        (["--vary", "model.headway"], "expected KEY=A,B,C"),
        (["--vary", "model.headway=1,x"], "expected a number"),
        (["--vary", "model.headway=1,1.0"], "twice"),
        (["--vary", "guard=off", "--guard", "shield"], "both given and varied"),
        (["--seeds", "0"], "seeds: must be at least 1"),
        (["--seeds", "100000", "--vary", "model.kp=0.1,0.2"], "the limit is 100,000"),
        (["--workers", "many"], "workers: expected a number"),
        (["--controller", "absent:f"], "no module absent"),
        (["-o", "."], "must be a plain file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, flags, words):
    result = cli("sweep", *FLAGS, *flags)
    assert result.status == 2 and words in result.err
    assert not list(tmp_path.iterdir())
