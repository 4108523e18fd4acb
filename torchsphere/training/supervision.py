"""What goes on around the steps of a run: the progress bar, checkpoints and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from torchsphere.training.course import Course

_REDRAW_SECONDS = 0.2


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after the checkpoint was saved. The message says how to resume."""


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
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns,
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        auto_refresh=False,
        disable=not (show_progress and processes.is_first and course.descent.parameters and total),
    )
    task = bar.add_task("", total=total, completed=course.step)
    saved = drawn = time.monotonic()

    def after_step() -> None:
        nonlocal saved, drawn
        now, descent = time.monotonic(), course.descent
        if now - drawn >= _REDRAW_SECONDS or course.step == total:
            text = f"validation loss {descent.progress.best_loss:.4f}"
            if course.outcomes:
                text = f"stage {len(course.outcomes)} of {len(course.stages) - 1}, {text}"
            bar.update(task, completed=course.step, description=text, refresh=True)
            drawn = now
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
