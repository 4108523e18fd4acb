"""What goes on around the steps of a run: the progress bar, checkpoints and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from torchsphere.training.descent import Descent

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


def supervise(
    descent: Descent, save: Callable[[], None], compile: bool | None, show_progress: bool
) -> None:
    """Run the descent, and call `save` from time to time, at Ctrl-C and at the end."""
    processes, config = descent.objective.processes, descent.config
    console = Console(stderr=True)
    bar = Progress(
        *(
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            TextColumn("{task.description}"),
        ),
        console=console,
        auto_refresh=False,
        disable=not (show_progress and processes.is_first and descent.parameters),
    )
    task = bar.add_task("", total=config.steps, completed=descent.progress.step)
    saved = drawn = time.monotonic()

    def after_step() -> None:
        nonlocal saved, drawn
        now, progress = time.monotonic(), descent.progress
        if processes.mean(pressed.is_set())[0]:
            save()
            raise KeyboardInterrupt
        if now - saved >= config.checkpoint_seconds:
            save()
            saved = time.monotonic()
        if now - drawn >= _REDRAW_SECONDS or progress.step == config.steps:
            best = f"best validation loss {progress.best_loss:.4f}"
            bar.update(task, completed=progress.step, description=best, refresh=True)
            drawn = now

    with _deferred_interrupt() as pressed, bar:
        descent.run(after_step, compile)
        save()
    if pressed.is_set():
        raise KeyboardInterrupt
