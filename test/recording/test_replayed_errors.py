"""A replay adds only the errors that were asked for, and says which."""

import pytest
from pytest import approx

from support.places import HIGHWAY

SMALL = ["--set", "model.vehicles=2"]


@pytest.fixture
def replay(cli, tmp_path):
    """Replay 10 s in which both cars hold 25 m/s, so that an exact replay keeps its gap."""
    log = tmp_path / "steady.csv"
    log.write_text("time,u,lead\n" + "".join(f"{k / 10},0,25\n" for k in range(100)))

    def run(*keys, flags=("--json",)):
        keys = ("attack.kind=worst_case", "simulation.command_timeout=100", *keys)
        settings = [word for key in keys for word in ("--set", key)]
        choice = ["--scenario", HIGHWAY, "--topic", "u", "--leader", "lead"]
        return cli("replay", log, *choice, *SMALL, *settings, *flags)

    return run


def test_a_steady_drive_stays_steady_under_a_scenario_that_names_the_worst_case(replay):
    found = replay().json
    assert (found["added_errors"], found["guarded"]["guard"]) == ([], "shield")
    assert found["unguarded"]["spacing_error"]["peak"] == approx(0, abs=1e-6)
    assert "No error is added" in replay(flags=()).out


@pytest.mark.parametrize("key", ["simulation.seed", "simulation.disturbance_seed"])
def test_a_seed_is_no_added_error(replay, key):
    assert replay(f"{key}=3").json["added_errors"] == []


@pytest.mark.parametrize(
    ("key", "words", "count"),
    [
        ("simulation.errors=worst", "a constant acceleration error of up to", 4),
        ("simulation.errors=random", "a random gap error of up to", 3),
        ("simulation.gap_error=0.25", "a random gap error of up to 0.25 m", 1),
        ("simulation.accel_error=-0.125", "a constant acceleration error of up to 0.125", 1),
        ("simulation.dropout=0.1", "simulation.dropout, as set", 1),
    ],
)
def test_an_error_that_is_asked_for_is_added_alone_and_stated(replay, key, words, count):
    found = replay(key).json
    assert len(found["added_errors"]) == count
    assert words in " ".join(found["added_errors"])
    assert (found["unguarded"]["spacing_error"]["peak"] > 0.1) == ("acceleration" in words)


@pytest.mark.parametrize(("attack", "how"), [("worst_case", "worst"), ("full_throttle", "random")])
def test_a_simulated_run_has_its_own_errors_again(cli, tmp_path, attack, how):
    bag = tmp_path / "bag"
    flags = ["--attack", attack, "--set", "attack.start=0", "--duration", 8, "--json"]
    run = cli("simulate", HIGHWAY, *SMALL, *flags, "--guard", "shield", "--record", bag).json
    again = cli("replay", bag, "--json").json
    assert again["guarded"]["min_gap"] == approx(run["min_gap"])
    assert f"a {how} gap error" in again["added_errors"][0]
    other = cli("replay", bag, "--set", "uncertainty.gap=0.01", "--json").json
    assert other["added_errors"] == []
