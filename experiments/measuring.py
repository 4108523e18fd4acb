"""What the experiments share: timing, peak memory, tables and where figures go."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

Call = Callable[[], object]
CONFIGS = Path(__file__).parents[1] / "configs"
FIGURES = Path(__file__).parents[1] / "docs" / "figures"

_TURN_SECONDS = 0.05


def best_times(calls: Sequence[Call], repeats: int) -> list[float]:
    """The shortest time of each in seconds, taking turns so that all meet the same conditions.

    A quick call is repeated within its turn, as it would be in a loop.
    """
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            end_of_turn = time.perf_counter() + _TURN_SECONDS
            while (start := time.perf_counter()) < end_of_turn:
                call()
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_megabytes() -> float:
    """The most memory that this process has held, on Linux."""
    # Unlike getrusage, this does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """In Markdown."""
    lines = [f"| {' | '.join(map(str, line))} |".replace(" -", " −") for line in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:], ""])


def mean_and_deviation(values: Sequence[float]) -> str:
    deviation = f" ± {statistics.stdev(values):.2f}" if len(values) > 1 else ""
    return f"{statistics.mean(values):.2f}{deviation}"
