import doctest
import inspect

import pytest

import platoon_guard

FUNCTIONS = [name for name in platoon_guard.__all__ if name[0].islower()]


def examples_of(name):
    """The examples in a name's docstring, and in those of its methods."""
    found = doctest.DocTestFinder().find(getattr(platoon_guard, name), name, globs={})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", platoon_guard.__all__)
def test_the_examples_print_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may write files, and may not rely on the repository's
    tests = examples_of(name)
    assert tests, f"{name} has no example"
    assert sum(doctest.DocTestRunner().run(test).failed for test in tests) == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_section_and_parameter_is_there(name):
    function = getattr(platoon_guard, name)
    lines = [line.strip() for line in function.__doc__.splitlines()]
    assert {"Parameters", "Returns", "Raises", "Examples"} <= set(lines)
    names = [line.split(" : ")[0] for line in lines if " : " in line]
    described = set(", ".join(names).split(", "))
    assert described == set(inspect.signature(function).parameters)
    assert examples_of(name)
