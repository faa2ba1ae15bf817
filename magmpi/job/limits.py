"""When a launch saves its state, and when it ends early."""

import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from magmpi.config.schema import Job
from magmpi.io.run_directory import RunDirectory
from magmpi.parallel import mpi

SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
STEP_MARGIN = 1.5  # steps get dearer as structure grows
WRITE_MARGIN = 3.0  # a snapshot may fall due as well, and file systems have bad moments
SLOW_DISK = 50e6  # bytes a second, until a write has been timed
EXIT_SECONDS = 1.0

_caught: list[int] = []


@contextmanager
def catching_signals() -> Iterator[None]:
    """Note the signals, to act on them at the end of a step."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, _: Any) -> None:
        _caught.append(number)

    previous = {number: signal.signal(number, note) for number in SIGNALS}
    try:
        yield
    finally:
        _caught.clear()
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@dataclass(frozen=True)
class Halt:
    reason: str
    wants_more_time: bool  # so a job script should submit the run again
    by_file: bool = False


class Limits:
    """The questions are collective, and get the same answer on every rank."""

    def __init__(
        self, comm: mpi.Comm, job: Job, directory: RunDirectory, started: float, state_bytes: int
    ) -> None:
        self._comm, self._job, self._directory, self._started = comm, job, directory, started
        self._saved = time.monotonic()
        self._recent: deque[float] = deque(maxlen=5)
        self._write_seconds = state_bytes / SLOW_DISK
        self._steps = 0

    def expect_step(self, seconds: float) -> None:
        self._recent.append(seconds)

    def note_step(self, seconds: float) -> None:
        self._recent.append(seconds)
        self._steps += 1

    def note_checkpoint(self, seconds: float) -> None:
        self._saved, self._write_seconds = time.monotonic(), seconds

    def checkpoint_is_due(self) -> bool:
        return mpi.anywhere(
            self._comm, time.monotonic() - self._saved >= 60 * self._job.checkpoint_minutes
        )

    def halt(self) -> Halt | None:
        comm, job = self._comm, self._job
        if mpi.anywhere(comm, comm.rank == 0 and self._directory.stop_is_requested()):
            return Halt("there is a stop file", False, by_file=True)
        if number := int(mpi.largest(comm, [0, *_caught])):
            return Halt(f"{signal.Signals(number).name} arrived", self._steps > 0)
        if job.max_steps is not None and self._steps >= job.max_steps:
            return Halt(f"job.max_steps = {job.max_steps} is reached", self._steps > 0)
        ahead = STEP_MARGIN * max(self._recent, default=0) + WRITE_MARGIN * self._write_seconds
        needed = time.monotonic() - self._started + ahead + EXIT_SECONDS
        if job.wall_minutes is not None and mpi.anywhere(comm, needed > 60 * job.wall_minutes):
            return Halt(
                f"another step would pass job.wall_minutes = {job.wall_minutes:g}", self._steps > 0
            )
        return None
