"""A von Mises–Fisher mixture head and Zuko against the known posteriors, in a given time.

Run `python -m experiments.heads.posterior_rivals [--tasks ...] [--seconds ...]`, with the times
that `experiments.heads.posteriors` reports. Validation events of the first seed pick each rival's
optimizer and rate, in runs of the first time. That search is not counted against the rival. Our
`MixtureHead` gets the same time, with its default of 32 arcs or with one, and Adam at 1e-3.
"""

import argparse
import sys
from collections.abc import Sequence
from itertools import product

import numpy as np
import torch
from torch import nn

import torchsphere as ts
from experiments.heads.posterior_tasks import TASKS, Events, simulate
from experiments.heads.rival_heads import VonMisesFisherHead, ZukoHead, kl_divergence, nll, own_loop
from experiments.measuring import table

OURS = {"MixtureHead": 32, "one-arc": 1}
RIVALS = ("mixture", "zuko", *OURS)
_LAWS = {"blob": 1, "sky": 128, "pose": 4, "cone": 128, "cube": 48}
_OPTIMIZERS = (("Adam", 0.003), ("Adam", 0.01), ("Muon", 0.002), ("Muon", 0.006))


def trained(
    rival: str, task: str, rows: Events, optimizer: tuple[str, float], seconds: float, seed: int
) -> nn.Module:
    torch.manual_seed(seed)
    (x, c, *_), dim = rows, rows.points.shape[1]
    if rival in OURS:
        head: nn.Module = ts.MixtureHead(dim, c.shape[1], OURS[rival], antipodal=dim == 4)
    elif rival == "mixture":
        head = VonMisesFisherHead(dim, c, _LAWS[task], depth=3)
    else:
        head = ZukoHead(dim, c)
    return own_loop(head, (x, c), optimizer[1], seconds=seconds, muon=optimizer[0] == "Muon")


def main(arguments: Sequence[str] | None = None) -> dict[tuple[str, float, str], list[float]]:
    """Return for each rival, time and task the KL divergence of each seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--optimizers", nargs="+", default=["Adam", "Muon"])
    parser.add_argument("--seconds", nargs="+", type=float, default=[17.0, 130.0])
    for name, default in {"seeds": 3, "rows": 400_000, "events": 4000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    asked, chosen, results = parser.parse_args(arguments), {}, {}
    for seed, task in product(range(asked.seeds), asked.tasks):
        rows, validation, test = simulate(task, seed, [asked.rows, *[asked.events] * 2])
        for rival, seconds in product(asked.rivals, asked.seconds):
            offered = [option for option in _OPTIMIZERS if option[0] in asked.optimizers]
            options = [("Adam", 1e-3)] if rival in OURS else offered
            options = chosen.get((rival, task), options)
            heads = {
                option: trained(rival, task, rows, option, seconds, seed) for option in options
            }
            losses = {option: nll(head, validation[:2]) for option, head in heads.items()}
            best = min(losses, key=lambda option: np.nan_to_num(losses[option], nan=np.inf))
            chosen[rival, task] = [best]
            kl = kl_divergence(heads[best], test)
            results.setdefault((rival, seconds, task), []).append(kl)
            print(task, seed, rival, seconds, best, f"{kl:.3f}", file=sys.stderr, flush=True)
    lines = [
        [f"{rival}, {s:g} s", *(f"{np.mean(results[rival, s, t]):.3f}" for t in asked.tasks)]
        for s, rival in product(asked.seconds, asked.rivals)
    ]
    print(table(["KL", *asked.tasks], lines))
    return results


if __name__ == "__main__":
    main()
