"""Our heads against known posteriors: their KL divergence, and how well their regions fit.

Run `python -m experiments.heads.posteriors [--tasks ...] [--heads ...] [--wide]`.
"""

import argparse
import math
import sys
import time
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import torchsphere as ts
from experiments.heads.posterior_tasks import ALL_TASKS, TASKS, Events, simulate, true_area
from experiments.heads.rival_heads import WIDTH, hidden_layers, kl_divergence, own_loop
from experiments.measuring import table

HEADS = ("MixtureHead", "SphereHead", "fit_flow", "no-rsample", "backbone")
LEVELS = (0.5, 0.9, 0.99)
# With 199 draws a calibrated event has one of 200 ranks, which each level divides evenly.
_DRAWS = 199
_SHARP, _MOST_AREAS = math.radians(0.5), 200


def trained(name: str, task: str, rows: Sequence[Tensor], steps: int, seed: int) -> Any:
    """The head `backbone` is `SphereHead` behind a 2 × 128 perceptron that learns with it.

    `no-rsample` is `fit_flow` when draws need no gradient.
    """
    torch.manual_seed(seed)
    (x, c, *_), dim, factors = rows, rows[0].shape[1], [3, "real", "real"]
    if name in ("fit_flow", "no-rsample"):
        space = {"factors": factors} if task == "source" else {"antipodal": dim == 4}
        return ts.fit_flow(
            x, c, **space, rsample=name == "fit_flow", seed=seed, progress=False
        ).model
    parts = hidden_layers(c.shape[1], 2) if name == "backbone" else []
    features = WIDTH if parts else c.shape[1]
    if name == "MixtureHead":
        parts.append(ts.MixtureHead(dim, features, antipodal=dim == 4))
    elif task == "source":
        parts.append(ts.ProductFlow(factors, features, head=True))
    else:
        parts.append(ts.SphereHead(dim, features, dim == 4))
    return own_loop(nn.Sequential(*parts), (x, c), 1e-3, steps)


@torch.no_grad()
def scores(head: Any, events: Events) -> list[float]:
    """Return the KL divergence, and the percentage of the events in the region of each level."""
    ranks = (_DRAWS * head(events.features).credible_level(events.points, _DRAWS)).round()
    covered = [100 * float((ranks + 0.5 < level * (_DRAWS + 1)).float().mean()) for level in LEVELS]
    return [kl_divergence(head, events), *covered]


def sharp_scores(head: Any, task: str, events: Events, unmixed: Tensor) -> list[float]:
    """Return `scores` of the events under 0.5°, and their median 90 % area over the true one."""
    is_sharp = unmixed[:, -1] < math.log(_SHARP)
    events = Events(*(part[is_sharp] for part in events))
    areas = head(events.features[:_MOST_AREAS]).credible_area(0.9, 1024).numpy()
    truths = [true_area(task, features, 0.9) for features in unmixed[is_sharp][:_MOST_AREAS]]
    return [*scores(head, events), float(np.median(areas / truths))]


def main(arguments: Sequence[str] | None = None) -> dict[tuple[str, str], np.ndarray]:
    """Return for each head and task `[seed, seconds and the scores]`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=ALL_TASKS, default=list(TASKS))
    parser.add_argument("--heads", nargs="+", choices=HEADS, default=HEADS[:3])
    parser.add_argument("--wide", action="store_true")
    for name, default in {"seeds": 3, "rows": 400_000, "steps": 1500, "events": 6000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    asked, results = parser.parse_args(arguments), {}
    if "source" in asked.tasks and "MixtureHead" in asked.heads:
        parser.error("source is a product, which MixtureHead does not take: choose --heads")
    for seed, task, name in product(range(asked.seeds), asked.tasks, asked.heads):
        sizes = [asked.rows, asked.events]
        rows, test = simulate(task, seed, sizes, asked.wide)
        started = time.process_time()
        head = trained(name, task, rows, asked.steps, seed)
        result = [time.process_time() - started, *scores(head, test)]
        if task in ("blob", "sky"):
            result += sharp_scores(head, task, test, simulate(task, seed, sizes)[1].features)
        results.setdefault((name, task), []).append(result)
        print(task, seed, name, np.round(result, 3).tolist(), file=sys.stderr, flush=True)

    cells = ["{0:.0f}", "{1:.3f}", "{2:.1f} / {3:.1f} / {4:.1f}"]
    sharp = ["{5:.3f}", "{6:.1f} / {7:.1f} / {8:.1f}", "{9:.2f}"]
    lines = []
    for name, task in product(asked.heads, asked.tasks):
        means = np.mean(results[name, task], 0)
        formats = cells + (sharp if len(means) > 5 else [""] * 3)
        lines.append([name, task, *(cell.format(*means) for cell in formats)])
    columns = ["seconds", "KL", "% covered", "under 0.5°: KL", "% covered", "area over the truth"]
    print(table(["head", "task", *columns], lines))
    return {key: np.array(values) for key, values in results.items()}


if __name__ == "__main__":
    main()
