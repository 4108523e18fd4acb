"""Time and peak memory of reading CSV files, and of scoring a large `.npy` file.

    python experiments/benchmark_reading.py

Each job runs in a fresh process. Its time leaves out the first imports; its memory includes them.
The files are simulated, and take about 0.4 GB in the temporary folder. Needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

CHUNK_ROWS = 100_000

# A child's peak memory starts from its parent's, so only the children import torch.
TIMED = """
import sys, time
import pandas, torch  # Arrow would import pandas on first use
import torchsphere as ts
import torchsphere.cli.saved, torchsphere.data.reader
from torchsphere.cli import main
start = time.perf_counter()
{job}
print(time.perf_counter() - start)
"""
READ = "assert len(ts.read_directions(sys.argv[1])) == int(sys.argv[2])"
SAVE = "ts.save(ts.SphereFlow(3, int(sys.argv[2])), sys.argv[1])"
SCORE = "assert main(['score', *sys.argv[1:]]) == 0"


def measure(job: str, *arguments: object) -> tuple[float, float]:
    """The job's seconds, and its process's peak resident megabytes."""
    command = [sys.executable, "-c", TIMED.format(job=job), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"the job failed: {job}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return float(output.split()[-1]), usage.ru_maxrss * bytes_per_unit / 1e6


def chunk_sizes(rows: int) -> Iterator[int]:
    return (min(CHUNK_ROWS, rows - start) for start in range(0, rows, CHUNK_ROWS))


def write_csv(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("lat,lon\n")
        for size in chunk_sizes(rows):
            places = random.uniform([-90, -180], [90, 180], (size, 2))
            file.writelines(f"{lat:.5f},{lon:.5f}\n" for lat, lon in places.tolist())


def write_npy(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    header = {"descr": "<f8", "fortran_order": False, "shape": (rows, 3)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for size in chunk_sizes(rows):
            points = random.standard_normal((size, 3))
            file.write((points / np.linalg.norm(points, axis=1, keepdims=True)).tobytes())


def report(job: str, rows: int, seconds: float, megabytes: float) -> None:
    per_row = 1e6 * seconds / rows
    print(f"| {job} | {rows:,} | {seconds:.2f} | {per_row:.2f} | {megabytes:.0f} |", flush=True)


def main(
    csv_rows: Sequence[int] = (100_000, 1_000_000, 10_000_000),
    scored_rows: int = 10_000_000,
    layers: int = 64,
) -> None:
    print("| job | rows | seconds | µs a row | peak MB |\n|---|--:|--:|--:|--:|")
    print(f"| imports alone | | | | {measure('pass')[1]:.0f} |")
    with tempfile.TemporaryDirectory() as folder:
        table, points, model, scores = (
            Path(folder, name) for name in ("a.csv", "a.npy", "a.safetensors", "scores.npy")
        )
        for rows in csv_rows:
            write_csv(table, rows)
            report("`read_directions`, CSV", rows, *measure(READ, table, rows))
        table.unlink(missing_ok=True)

        measure(SAVE, model, layers)
        write_npy(points, 1)
        measure(SCORE, model, points, "-o", scores)  # compiles the kernel into the cache
        write_npy(points, scored_rows)
        job = f"`torchsphere score`, `.npy`, {layers} layers"
        report(job, scored_rows, *measure(SCORE, model, points, "-o", scores))


if __name__ == "__main__":
    main()
