"""``--controller`` and ``--attack-function``: the only ways in which a command runs users' code."""

import os
import sys
import traceback
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, shown, suggestion
from ..simulation.user_code import UserCodeError

_PACKAGE = Path(__file__).parents[1]


def add_functions(sub: ArgumentParser, attack: bool = True) -> None:
    """Add the flags. A command whose attacks are its subject takes only the controller."""
    form = "MODULE:FUNCTION"
    about = "your function of `seen`, in place of the scenario's controller"
    sub.add_argument("--controller", metavar=form, help=about)
    if attack:
        about = "your function of `seen` and the demand, after the scenario's attacks"
        sub.add_argument("--attack-function", metavar=form, help=about)


def functions_of(args: Namespace) -> dict[str, Any]:
    """Load the flags' functions, as keywords of `simulate`. Call it inside `showing_tracebacks`."""
    flags = {"controller": "controller", "attack": "attack_function"}
    return {
        keyword: function_named(text, "--" + name.replace("_", "-"))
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


@contextmanager
def showing_tracebacks() -> Iterator[None]:
    """Print the traceback of an exception in the user's code, from its first frame on."""
    try:
        yield
    except UserCodeError as error:
        if (cause := error.__cause__) is not None:
            frames = cause.__traceback__
            while frames is not None and _is_ours(frames.tb_frame.f_code.co_filename):
                frames = frames.tb_next
            traceback.print_exception(type(cause), cause, frames, file=sys.stderr)
        raise


def _is_ours(file: str) -> bool:
    return Path(file).is_relative_to(_PACKAGE) or "importlib" in file
