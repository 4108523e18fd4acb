"""Heads for the direction of a gravitational wave, against the posterior from its likelihood.

Run `python -m experiments.heads.merger_posteriors [--heads ...]`. The likelihood's normalizer is
estimated for each event from the head's own draws, which can only overstate the KL on average.
"""

import argparse
import math
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from experiments.heads import mergers
from experiments.heads.posteriors import HEADS, trained
from experiments.measuring import table


@torch.no_grad()
def judged(head: Any, sky: Tensor, triggers: mergers.Triggers, draws: int) -> np.ndarray:
    """Return each event's log of the true density over the head's, and its effective share."""
    prediction, results = head(mergers.features(triggers)), []
    points = torch.cat([sky[None], prediction.sample((draws,))])
    for event, log_probs in enumerate(prediction.log_prob(points).T):
        own = mergers.Triggers(*(values[event] for values in triggers))
        log_weights = mergers.log_likelihood(points[:, event], own) - log_probs
        log_weights -= log_weights[1:].logsumexp(0) - math.log(draws)
        results.append([log_weights[0], 1 / (2 * log_weights[1:]).exp().mean()])
    return np.array(results)


def main(arguments: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    """Return for each head the events of all seeds, as `judged` gives them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", nargs="+", choices=HEADS, default=HEADS[:4])
    sizes = {"seeds": 3, "rows": 400_000, "steps": 1500, "events": 1000, "draws": 128}
    for name, default in sizes.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    asked, results, lines = parser.parse_args(arguments), {}, []
    events, seconds = defaultdict(list), defaultdict(list)
    for seed in range(asked.seeds):
        torch.manual_seed(seed)
        (sky, _, triggers), test = mergers.simulate(asked.rows), mergers.simulate(asked.events)
        for name in asked.heads:
            started = time.process_time()
            head = trained(name, "mergers", (sky, mergers.features(triggers)), asked.steps, seed)
            seconds[name].append(time.process_time() - started)
            events[name].append(judged(head, test[0], test[2], asked.draws))
            print(seed, name, events[name][-1].mean(0), file=sys.stderr, flush=True)
    for name in asked.heads:
        results[name] = np.concatenate(events[name])
        ratios, shares = results[name].T
        kl = f"{ratios.mean():.3f} ± {ratios.std() / len(ratios) ** 0.5:.3f}"
        lines.append([name, f"{np.mean(seconds[name]):.0f}", kl, f"{np.median(shares):.2f}"])
    print(table(["head", "seconds", "KL", "median effective share"], lines))
    return results


if __name__ == "__main__":
    main()
