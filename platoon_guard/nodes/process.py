"""The life of a node's process: start ROS, spin until told to stop, and shut down in order."""

import gc
import inspect
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException, MultiThreadedExecutor, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ..errors import InputError, NoSafeBoundsError
from .log_relay import ROS_FLAGS, relayed_log
from .middleware import WARN, is_time, log
from .private_rclpy import filter_clock, finish_callbacks
from .transport import LateAnswers, without_shared_memory


class Process:
    """What a node needs of its process. A thread that fails stops the process with its error."""

    def __init__(self, args: list[str], stop: threading.Event) -> None:
        self.args = args
        self.stop = stop
        self.error: BaseException | None = None
        self.joined: list[threading.Thread] = []

    def start_thread(self, work: Callable[[], None], joined: bool = True) -> threading.Thread:
        """Run ``work`` beside the executor. The node is closed after all ``joined`` work ends."""

        def run() -> None:
            try:
                work()
            except BaseException as error:
                self.error = self.error or error
                self.stop.set()

        gc.freeze()  # a full collection of all that is imported would hold the work up
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        if joined:
            self.joined.append(thread)
        return thread


def serve(node_class: Any, args: list[str], stop: threading.Event) -> None:
    """Run a node. Its ``close``, if any, is called while ROS is up, so that it can still publish.

    A class whose outputs must never stall sets ``AVOIDS_SHARED_MEMORY``. One whose callbacks must
    run side by side sets ``EXECUTOR_THREADS``.
    """
    process = Process(args, stop)
    must_not_stall = getattr(node_class, "AVOIDS_SHARED_MEMORY", False)
    with relayed_log(node_class.__name__.lower().removesuffix("node"), args):
        try:
            with without_shared_memory() if must_not_stall else nullcontext("") as warning:
                _start_ros(args)
                node = node_class(process)
            filter_clock(node, is_time)
            if warning:
                log(node, WARN, warning)
            _spin(node, process, LateAnswers(node.services if must_not_stall else ()))
        finally:
            rclpy.try_shutdown()
    if process.error is not None:
        raise process.error


def _start_ros(args: list[str]) -> None:
    try:
        rclpy.init(args=[*args, *ROS_FLAGS], signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rcl reports a bad argument, file or domain by several kinds
        hint = ""
        if "same type" in str(error):
            hint = ". Write [1.0, 0.5], or quote the list: '[1, 0.5]'"
        raise InputError(f"ROS cannot start: {str(error).split(', at ')[0]}{hint}") from None
    # rclpy finds a log line's caller by `inspect`, which first indexes the file of every module.
    # That takes a tenth of a second, which is longer than a period. So it is done now.
    inspect.getmodule(inspect.currentframe())


def _spin(node: Any, process: Process, answers: LateAnswers) -> None:
    threads = getattr(node, "EXECUTOR_THREADS", 1)
    executor = MultiThreadedExecutor(threads) if threads > 1 else SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not process.stop.is_set() and rclpy.ok():
            _spin_once(executor, node)
            answers.send_due()
    except ExternalShutdownException:
        pass
    finally:
        process.stop.set()
        for thread in process.joined:
            thread.join()
        if hasattr(node, "close"):
            node.close()
        if threads > 1:
            finish_callbacks(executor)
        executor.shutdown(timeout_sec=1.0)


def _spin_once(executor: Any, node: Any) -> None:
    try:
        executor.spin_once(timeout_sec=0.05)
    except UnicodeError as error:  # rclpy decodes a service's request before any callback sees it
        log(node, WARN, f"Dropped a request whose text is not UTF-8: {error}")
    except (InputError, NoSafeBoundsError) as error:
        # Their exit statuses say that starting again is useless, which holds only at start-up.
        raise RuntimeError("a callback failed") from error
