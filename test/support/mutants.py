"""Shields that are broken on purpose, to show that a test would catch the break."""

import sys
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import cache_from_source, module_from_spec
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory

from platoon_guard.safety import shield
from platoon_guard.safety.shield import terms

NAME = "platoon_guard.safety.mutant"


@contextmanager
def mutant(file, right, wrong):
    """Yield the ``front`` module of a copy of the shield, with one piece of one file replaced."""
    with TemporaryDirectory() as folder:
        package = Path(shield.__file__).parent
        copytree(package, folder, dirs_exist_ok=True)  # with the bytecode, which saves compiling
        source = (package / file).read_text("utf-8")
        assert source.count(right) == 1
        Path(cache_from_source(str(Path(folder, file)))).unlink(missing_ok=True)
        Path(folder, file).write_text(source.replace(right, wrong), "utf-8")
        spec = ModuleSpec(NAME, None, is_package=True)
        spec.submodule_search_locations = [folder]
        sys.modules.update({NAME: module_from_spec(spec), f"{NAME}.terms": terms})
        try:
            yield import_module(f"{NAME}.front")
        finally:
            for name in [name for name in sys.modules if name.startswith(NAME)]:
                del sys.modules[name]
