"""Shields that are broken on purpose, to show that a test would catch the break."""

import sys
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from platoon_guard.safety import shield
from platoon_guard.safety.shield import terms

NAME = "platoon_guard.safety.mutant"


@contextmanager
def mutant(file, right, wrong):
    """Yield the ``front`` module of a copy of the shield, with one piece of one file replaced."""
    with TemporaryDirectory() as folder:
        package = Path(shield.__file__).parent
        for path in package.rglob("*.py"):
            source = path.read_text("utf-8")
            if path == package / file:
                assert source.count(right) == 1
                source = source.replace(right, wrong)
            copy = Path(folder, path.relative_to(package))
            copy.parent.mkdir(exist_ok=True)
            copy.write_text(source, "utf-8")
        spec = ModuleSpec(NAME, None, is_package=True)
        spec.submodule_search_locations = [folder]
        sys.modules.update({NAME: module_from_spec(spec), f"{NAME}.terms": terms})
        try:
            yield import_module(f"{NAME}.front")
        finally:
            for name in [name for name in sys.modules if name.startswith(NAME)]:
                del sys.modules[name]
