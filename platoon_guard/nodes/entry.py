"""The executables. Signals are caught before any slow import, so that an early one exits 0 too."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from ..model.errors import InputError, NoSafeBoundsError

INSTALL_ROS = (
    "Source a ROS 2 installation, or, where there is none, run in this package's checkout: "
    "pip install '.[ros]'"
)


def planner(args: Sequence[str] | None = None) -> int:
    """Run ``planner_node``."""
    return _main("planner", args)


def guard(args: Sequence[str] | None = None) -> int:
    """Run ``guard_node``."""
    return _main("guard", args)


def simulator(args: Sequence[str] | None = None) -> int:
    """Run ``simulator_node``."""
    return _main("simulator", args)


def child_environment() -> dict[str, str]:
    """Return the environment in which a child Python imports what this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}


def _main(name: str, args: Sequence[str] | None) -> int:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # leave the other cores to the other nodes
    try:
        try:
            serve = import_module(f"{__package__}.process").serve
            node_class = getattr(import_module(f"{__package__}.{name}"), name.title())
        except ModuleNotFoundError as error:
            raise InputError(f"needs {error.name}. {INSTALL_ROS}") from None
        serve(node_class, list(sys.argv if args is None else args), stop)
    except (InputError, NoSafeBoundsError, OSError) as error:
        print(f"{name}_node: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, NoSafeBoundsError) else 2
    finally:  # Python restores the default handlers while it exits, and a second signal would kill
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
    return 0


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1], None))
