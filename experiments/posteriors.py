"""Heads against known posteriors: their KL divergence, and how often their regions cover.

Run `python -m experiments.posteriors [--tasks ...] [--heads ...] [--wide]`. The rivals get the time
of the head before them, for each of two optimizers, and validation events pick the better.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import torch

import torchsphere as ts
from experiments.measuring import table
from experiments.posterior_tasks import TASKS, Events
from experiments.rival_heads import MixtureHead, ZukoHead, nll, own_loop

HEADS = ("SphereHead", "fit_flow", "mixture", "zuko")
LEVELS = (0.5, 0.9, 0.99)
_LAWS = {"blob": 1, "sky": 32, "pose": 4, "cone": 32, "cube": 48}


def simulate(task: str, seed: int, sizes: Sequence[int], wide: bool) -> list[Events]:
    """With `wide`, a random linear map takes the features to 64 columns."""
    random = np.random.default_rng(seed)
    parts = [TASKS[task](size, random) for size in sizes]
    mixing = torch.tensor(random.standard_normal((parts[0].features.shape[1], 64))).float()
    return [part._replace(features=part.features @ mixing) if wide else part for part in parts]


def trained(
    name: str, task: str, rows: Events, validation: Events, steps: int, seconds: float
) -> Any:
    (x, c, _), dim = rows, rows.points.shape[1]
    if name == "SphereHead":
        return own_loop(ts.SphereHead(dim, c.shape[1], dim == 4), (x, c), 1e-3, steps)
    if name == "fit_flow":
        return ts.fit_flow(
            x, c, antipodal=dim == 4, seed=torch.initial_seed(), progress=False
        ).model
    heads = [
        own_loop(
            MixtureHead(dim, c, _LAWS[task], depth=3) if name == "mixture" else ZukoHead(dim, c),
            (x, c),
            rate,
            seconds=seconds,
            muon=muon,
        )
        for muon, rate in ((False, 0.01), (True, 0.004))
    ]
    return min(heads, key=lambda head: nll(head, validation[:2]))


@torch.no_grad()
def coverage(head: Any, events: Events) -> list[float]:
    levels = head(events.features).credible_level(events.points, 256)
    return [100 * float((levels < level).float().mean()) for level in LEVELS]


def main(arguments: Sequence[str] | None = None) -> dict[tuple[str, str], np.ndarray]:
    """Return for each head and task `[seed, KL, seconds and the coverages]`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--heads", nargs="+", choices=HEADS, default=["SphereHead", *HEADS[2:]])
    parser.add_argument("--wide", action="store_true")
    for name, default in {"seeds": 3, "rows": 400_000, "steps": 1500, "events": 4000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    asked, results = parser.parse_args(arguments), {}
    if asked.heads[0] not in HEADS[:2]:
        parser.error("the first head sets the rivals' time: name SphereHead or fit_flow first")
    for task, seed in product(asked.tasks, range(asked.seeds)):
        rows, validation, test = simulate(task, seed, [asked.rows, *[asked.events] * 2], asked.wide)
        seconds = 0.0
        for name in asked.heads:
            torch.manual_seed(seed)
            started = time.process_time()
            head = trained(name, task, rows, validation, asked.steps, seconds)
            is_ours = name in HEADS[:2]
            seconds = time.process_time() - started if is_ours else seconds
            kl = nll(head, test[:2]) + float(test.log_probs.mean())
            result = [kl, seconds, *(coverage(head, test) if is_ours else [])]
            results.setdefault((name, task), []).append(result)
            print(task, seed, name, np.round(result, 3), file=sys.stderr, flush=True)
    means = {key: np.mean(values, 0) for key, values in results.items()}
    lines = [
        [name, *("{:.3f}, {:.0f} s".format(*means[name, t]) for t in asked.tasks)]
        for name in asked.heads
    ]
    for name in set(asked.heads) & set(HEADS[:2]):
        covers = (" / ".join(f"{share:.1f}" for share in means[name, t][2:]) for t in asked.tasks)
        lines.append([f"% in the regions of {name}", *covers])
    print(table(["KL", *asked.tasks], lines))
    return {key: np.array(values) for key, values in results.items()}


if __name__ == "__main__":
    main()
