"""A log that cannot hold up a node.

rclpy writes a log line while it holds the interpreter's lock. So a terminal stopped by Ctrl-S, a
pipe that nobody reads, or a slow disk would stop every thread of the node. The libraries below
rclpy write to the standard error too, at times that they choose.

The standard error is therefore replaced by a pipe that never blocks, and ROS writes no log file.
Threads that hold no lock copy the pipe to the real standard error, and to a log file.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, Full, Queue
from select import select

from rclpy.logging import get_logging_directory

ROS_FLAGS = ("--", "--ros-args", "--disable-external-lib-logs", "--enable-stdout-logs")

_STDOUT, _STDERR = 1, 2
_CHUNK = 16_384  # bytes
_BACKLOG = 256  # chunks that may wait for one destination; the oldest are then dropped
_LAST_WORDS = 1.0  # s for the destinations to take what waits when the node ends


class _Copy:
    """Writes to one destination, which ``opened`` returns, on a thread that may block."""

    def __init__(self, opened: Callable[[], int]) -> None:
        self._waiting: Queue[bytes] = Queue(_BACKLOG)
        self._has_dropped = False
        self.thread = threading.Thread(target=self._write, args=(opened,), daemon=True)
        self.thread.start()

    def offer(self, chunk: bytes) -> None:
        """Queue a chunk at once. An empty one ends the thread."""
        try:
            self._waiting.put_nowait(chunk)
        except Full:
            self._has_dropped = True
            with suppress(Empty):
                self._waiting.get_nowait()
            self._waiting.put_nowait(chunk)

    def _write(self, opened: Callable[[], int]) -> None:
        # Under `stty tostop`, a write from the background would otherwise stop the whole process.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTOU})
        with suppress(OSError), open(opened(), "wb", buffering=0) as destination:
            while chunk := self._waiting.get():
                if self._has_dropped:
                    self._has_dropped = False
                    chunk = b"\n[lines were dropped while this log was blocked]\n" + chunk
                with suppress(OSError):  # a full disk may have room for the next chunk
                    while chunk:
                        select([], [destination], [])
                        chunk = chunk[destination.write(chunk) or 0 :]


@contextmanager
def relayed_log(name: str, args: Sequence[str]) -> Iterator[None]:
    """Relay the log of a node whose ROS is started with ``args``, followed by `ROS_FLAGS`."""
    _fill_closed_streams()
    original = os.dup(_STDERR)
    console = _STDERR
    if os.environ.get("RCUTILS_LOGGING_USE_STDOUT") == "1":
        os.environ["RCUTILS_LOGGING_USE_STDOUT"] = "0"
        console = _STDOUT
    copies = []
    if "--disable-stdout-logs" not in args:
        if os.isatty(console):
            os.environ.setdefault("RCUTILS_COLORIZED_OUTPUT", "1")
        duplicate = os.dup(console)
        copies.append(_Copy(lambda: duplicate))
    if "--disable-external-lib-logs" not in args:
        folder = Path(get_logging_directory())
        copies.append(_Copy(lambda: _log_file(folder, name)))

    outlet, inlet = os.pipe()
    os.set_blocking(inlet, False)
    os.dup2(inlet, _STDERR)
    os.close(inlet)
    threading.Thread(target=_distribute, args=(outlet, copies), daemon=True).start()
    try:
        yield
    finally:
        os.dup2(original, _STDERR)
        os.close(original)
        deadline = time.monotonic() + _LAST_WORDS
        for copy in copies:
            copy.thread.join(max(0.0, deadline - time.monotonic()))


def _fill_closed_streams() -> None:
    """Open the null device on each standard stream that is closed, so no pipe takes its number."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _STDERR:
        pass
    os.close(descriptor)


def _log_file(folder: Path, name: str) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    return os.open(folder / f"{name}_node_{os.getpid()}.log", flags, 0o666)


def _distribute(outlet: int, copies: Sequence[_Copy]) -> None:
    while chunk := os.read(outlet, _CHUNK):
        for copy in copies:
            copy.offer(chunk)
    os.close(outlet)
    for copy in copies:
        copy.offer(b"")
