"""``--controller`` and ``--attack-function``: the only ways in which a command runs users' code."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from hashlib import sha256
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, shown, suggestion
from ..simulation.inputs.user_code import UserCodeError
from .arguments import flag

CONTROLLER = flag(
    "--controller",
    metavar="MODULE:FUNCTION",
    help="your function of `seen`, in place of the scenario's controller",
)
ATTACK_FUNCTION = flag(
    "--attack-function",
    metavar="MODULE:FUNCTION",
    help="your function of `seen` and the demand, after the scenario's attacks",
)


def functions_of(args: Namespace, load: Callable[[str, str], Any] | None = None) -> dict[str, Any]:
    """Load the flags' functions, as keywords of `simulate`."""
    flags = {"controller": "controller", "attack": "attack_function"}
    return {
        keyword: (load or function_named)(text, "--" + name.replace("_", "-"))
        for keyword, name in flags.items()
        if (text := getattr(args, name, None)) is not None
    }


def function_named(text: str, flag: str) -> Any:
    """Load ``module:function``, from an installed module, one in this folder, or a file."""
    where, _, name = text.rpartition(":")
    if not where or (where.startswith(".") and not where.endswith(".py")) or not name:
        raise InputError(
            f"{flag}: expected MODULE:FUNCTION, as in my_cacc:follow, got {shown(text)}"
        )
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(f"{flag}: there is no file {where}")
    try:
        module = _module(where)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{where}.".startswith(f"{error.name}."):
            raise InputError(f"{flag}: there is no module {where}, here or installed") from None
        raise UserCodeError(f"{flag}: your module {where} failed as it loaded") from error
    if not callable(function := getattr(module, name, None)):
        names = [word for word, value in vars(module).items() if callable(value)]
        raise InputError(f"{flag}: {where} has no function {name}{suggestion(name, names)}")
    return function


def _module(where: str) -> ModuleType:
    """Import it with its folder on the path, as Python does for a script."""
    file = Path(where).resolve() if where.endswith(".py") else None
    folder = os.getcwd() if file is None else str(file.parent)
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that no file there can stand in for a library
    if file is None:
        return import_module(where)
    name = f"platoon_guard_user_{file.stem}"
    if getattr(sys.modules.get(name), "__file__", None) != str(file):
        spec = spec_from_file_location(name, file)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


class NamedFunction:
    """A flag's function for a sweep. A copy of it loads the module afresh, with no state left.

    Its ``source`` tells whether a stored sweep was made with the same code.
    """

    def __init__(self, text: str, flag: str) -> None:
        self.text = text
        self.flag = flag
        function_named(text, flag)
        file = getattr(_module(text.rpartition(":")[0]), "__file__", None)
        self.source = file and sha256(Path(file).read_bytes()).hexdigest()

    def __call__(self, *arguments: Any) -> Any:
        """Call the function."""
        return function_named(self.text, self.flag)(*arguments)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        where = self.text.rpartition(":")[0]
        if where not in memo:  # a controller and an attack in one module share it
            memo[where] = sys.modules.pop(_module(where).__name__)
        return function_named(self.text, self.flag)
