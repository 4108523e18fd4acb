"""What goes on around the steps of a run: the progress bar, checkpoints and Ctrl-C."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from torchsphere.training.course import Course

_REDRAW_SECONDS, _LOG_SECONDS = 0.2, 30.0


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, between two steps. The message says what was kept."""

    model: Any = None


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C sets the event instead of stopping a step halfway."""
    pressed = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield pressed
        return
    previous = signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, previous)


def supervise(course: Course, save: Callable[[], None], compile: bool, show_progress: bool) -> None:
    """Run the stages, and call `save` from time to time, at Ctrl-C and at the end."""
    processes, total = course.descent.objective.processes, sum(s.steps for s in course.stages)
    # A line of plain text that redraws itself suits a terminal and any notebook alike.
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    bar = tqdm(
        total=total,
        initial=course.step,
        unit="step",
        mininterval=_REDRAW_SECONDS if is_watched else _LOG_SECONDS,
        disable=not (show_progress and processes.is_first and course.descent.parameters and total),
    )
    saved = time.monotonic()

    def after_step() -> None:
        nonlocal saved
        now, descent = time.monotonic(), course.descent
        stage = f"stage {len(course.outcomes)} of {len(course.stages) - 1}, " * bool(
            course.outcomes
        )
        bar.set_postfix_str(f"{stage}validation loss {descent.progress.best_loss:.4f}", False)
        bar.update(course.step - bar.n)
        if not descent.is_settled:  # on a GPU, the rest can wait until validation stops it anyway
            return
        if processes.any(pressed.is_set()):
            save()
            raise KeyboardInterrupt
        if now - saved >= descent.config.checkpoint_seconds:
            save()
            saved = time.monotonic()

    with _deferred_interrupt() as pressed, bar:
        course.run(after_step, compile)
        save()
    if pressed.is_set():
        raise KeyboardInterrupt
