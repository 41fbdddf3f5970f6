import pytest

from platoon_guard.nodes.declarations import PARAMETERS
from platoon_guard.nodes.parameters import typed


@pytest.mark.parametrize(("value", "mode"), [(True, "clamp"), (False, "off"), ("shield", "shield")])
def test_a_guard_that_yaml_has_read_as_a_flag_is_the_clamp_or_none(value, mode):
    (key,) = (key for key in PARAMETERS["simulator"] if key.name == "guard")
    assert typed(key, value) == mode
