import pytest
from hypothesis import given
from hypothesis import strategies as st

from platoon_guard import InputError, load_scenario
from platoon_guard.model.keys import KEYS
from support.places import PAPER
from support.problems import platoon


def test_the_papers_file_stretches_as_the_default_platoon_does():
    scenario = load_scenario(PAPER).updated({"model.vehicles": "5"})
    assert scenario.problem.values == platoon(model__vehicles=5).problem.values
    assert list(scenario.updated({"model.gap": 2}).stretched) == ["limits.upper"]
    assert not scenario.updated({"limits.upper": 1}).stretched


def test_gaps_and_speeds_stretch_apart():
    scenario = platoon(initial__upper=[0.1, 0.2, 1, 2, 3], simulation__start=[0, 0, -5, -5, -5])
    longer = scenario.updated({"model.vehicles": 4})
    assert longer["initial.upper"] == [0.1, 0.2, 0.1, 1, 2, 3, 1]
    assert longer["simulation.start"] == [0, 0, 0, -5, -5, -5, -5]


def test_a_time_gap_leader_keeps_its_own_values():
    scenario = platoon(
        model__type="time_gap", model__lag=[0.1, 0.2, 0.3], initial__upper=list(range(9))
    )
    longer, shorter = (scenario.updated({"model.vehicles": count}) for count in (4, 2))
    assert longer["model.lag"] == [0.1, 0.2, 0.1, 0.3]
    assert longer["initial.upper"] == [0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 8]
    assert shorter["model.lag"] == [0.1, 0.3]
    assert "was cut from 3 vehicles to 2" in shorter.stretched["model.lag"]


def with_every_list(kind):
    """Three vehicles, with each key that takes a list given as one."""
    values = {"model.type": kind}
    for name, key in KEYS.items():
        if key.kind == "numbers" and kind in (key.models or (kind,)):
            base = platoon(model__type=kind)[name]
            value = base if isinstance(base, float) else -0.1 if "lower" in name else 0.1
            for length in (1, 2, 3, 5, 9):
                try:
                    platoon(**values | {name: [value] * length})
                except InputError:
                    continue
                values[name] = [value] * length
            assert name in values
    return platoon(**values)


@pytest.mark.parametrize("kind", ["platoon", "time_gap"])
def test_every_list_stretches_and_comes_back(kind):
    scenario = with_every_list(kind)

    @given(st.integers(3, 9))
    def there_and_back(count):
        longer = scenario.updated({"model.vehicles": count})
        assert longer.updated({"model.vehicles": None}).given == scenario.given

    there_and_back()


@pytest.mark.parametrize(
    ("keys", "changes", "words"),
    [
        ({"simulation.start": [-0.5, 0, 0, 0, 0]}, {}, "simulation.start: cannot be stretched"),
        ({"danger.half_spaces": [{"c": [1] * 5, "b": 9}]}, {}, "half_spaces: cannot be stretched"),
        ({}, {"limits.upper": [1, 1, 1]}, "limits.upper: wrong shape"),
        ({"limits.upper": [1, 1, 1]}, {"model.vehicles": "many"}, "model.vehicles: expected"),
        ({"limits.upper": [1, 1, 1]}, {"model.type": "time_gap"}, "limits.upper: wrong shape"),
    ],
)
def test_what_cannot_be_stretched_is_refused(keys, changes, words):
    with pytest.raises(InputError, match=words):
        platoon(**keys).updated({"model.vehicles": 5} | changes)


def test_a_files_own_list_is_never_stretched():
    with pytest.raises(InputError, match="wrong shape"):
        platoon(model__vehicles=5, limits__upper=[1, 1, 1])
