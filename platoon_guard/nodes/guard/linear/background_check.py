"""Checking certificates in a child process, where a slow or hostile one cannot delay a command."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from ....errors import InputError, NoSafeBoundsError
from ....model.problem import Box
from ....safety.certificate import Certificate, parse_certificate
from ....safety.certificate_file import digest
from ....safety.checker import verify
from ....safety.linear.safe_set import SafeSet
from ....safety.linear.switching import needed_hold
from ...entry import child_environment

TIME_LIMIT = 120.0  # s for one certificate


@dataclass(frozen=True, eq=False)
class Checked:
    """A certificate that holds, with the seconds to wait before its bounds may be in force."""

    certificate: Certificate
    digest: str
    safe_set: SafeSet | None
    hold: float


def check(text: str, box: Box | None, history: Box | None) -> Checked:
    """Verify a certificate, or raise `InputError` or `NoSafeBoundsError` with the reason."""
    certificate = parse_certificate(text)
    verdict = verify(certificate)
    if not verdict.safe:
        raise NoSafeBoundsError("; ".join(verdict.reasons[:3]))
    hold = needed_hold(certificate, box, history)
    return Checked(certificate, digest(text), verdict.safe_set, hold)


class BackgroundCheck:
    """Runs one `check` at a time. ``done`` is called, on another thread, when it has ended."""

    def __init__(self, done: Callable[[], None]) -> None:
        self._done = done
        self._thread = ThreadPoolExecutor(1)
        self._child = _spawn()
        self._job: Future[Checked | str] | None = None
        self._began = 0.0

    @property
    def busy(self) -> bool:
        """Whether a check has begun whose result has not been taken."""
        return self._job is not None

    def begin(self, text: str, box: Box | None, history: Box | None) -> None:
        """Start a check."""
        if self._child.poll() is not None:
            self._reap()
            self._child = _spawn()
        self._job = self._thread.submit(self._ask, (text, box, history))
        self._began = time.monotonic()
        self._job.add_done_callback(lambda _: self._done())

    def take(self) -> Checked | str | None:
        """Return the result, the reason for a refusal, or None while there is neither."""
        if self._job is None:
            return None
        if not self._job.done():
            if time.monotonic() - self._began > TIME_LIMIT:
                self._child.kill()
            return None
        job, self._job = self._job, None
        return job.result()

    def close(self) -> None:
        """End the child."""
        self._child.kill()
        self._thread.shutdown()
        self._reap()

    def _reap(self) -> None:
        with suppress(OSError), self._child:  # closes the pipes, and waits
            pass

    def _ask(self, question: object) -> Checked | str:
        child = self._child
        assert child.stdin and child.stdout
        try:
            pickle.dump(question, child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return f"the check died, or took over {TIME_LIMIT:g} s"


def _spawn() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-c", f"from {__name__} import answer_questions; answer_questions()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=child_environment(),
        start_new_session=True,  # Ctrl-C is the guard's; this ends when its input closes
    )


def answer_questions() -> None:
    """Run `check` on each question on the standard input. This is all that the child does."""
    os.nice(10)
    with suppress(EOFError, BrokenPipeError):
        while True:
            question = pickle.load(sys.stdin.buffer)
            answer: Checked | str
            try:
                answer = check(*question)
            except (InputError, NoSafeBoundsError) as error:
                answer = str(error)[:500]
            except Exception as error:  # whatever goes wrong, the answer is no
                answer = f"the check failed: {error!r:.200}"
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
