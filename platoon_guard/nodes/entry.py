"""The executables. Signals are caught before any slow import, so that an early one exits 0 too."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module

from ..errors import InputError, NoSafeBoundsError

REFUSED = 1  # the certificate does not verify
BAD_INPUT = 2
CRASHED = 70  # EX_SOFTWARE. Unlike the other two, it may be mended by starting again.

INSTALL_ROS = (
    "Source a ROS 2 installation, or, where there is none, run in this package's checkout: "
    "pip install '.[ros]'"
)


def child_environment() -> dict[str, str]:
    """Return the environment in which a child Python imports what this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}


def _main(name: str, args: Sequence[str] | None = None) -> int:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # leave the other cores to the other nodes
    try:
        try:
            serve = import_module(f"{__package__}.process").serve
            module = import_module(f"{__package__}.{name}.node")
        except ModuleNotFoundError as error:
            raise InputError(f"needs {error.name}. {INSTALL_ROS}") from None
        node_class = getattr(module, f"{name.title()}Node")
        serve(node_class, list(sys.argv if args is None else args), stop)
    except (InputError, NoSafeBoundsError) as error:
        _complain(f"{name}_node: error: {error}")
        return REFUSED if isinstance(error, NoSafeBoundsError) else BAD_INPUT
    except OSError as error:
        _complain(f"{name}_node: error: {error}")
        # These write where their user says. For the others it is a fault of the machine.
        return BAD_INPUT if name in ("simulator", "monitor") else CRASHED
    except Exception:
        _complain(traceback.format_exc())
        return CRASHED
    finally:  # Python restores the default handlers while it exits, and a second signal would kill
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
    return 0


def _complain(text: str) -> None:
    with suppress(OSError, ValueError):  # a closed stderr must not change the exit status
        print(text, file=sys.stderr)


# The console scripts: planner_node, and so on.
planner = partial(_main, "planner")
guard = partial(_main, "guard")
simulator = partial(_main, "simulator")
follower = partial(_main, "follower")
monitor = partial(_main, "monitor")
watchdog = partial(_main, "watchdog")

if __name__ == "__main__":
    sys.exit(_main(sys.argv[1]))
