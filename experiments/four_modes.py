"""Reverse KL on the four-mode target of Rezende et al. (2020).

Run `python -m experiments.four_modes`, or `torchsphere train configs/four-modes.yaml`.
"""

import math
import tempfile
from pathlib import Path

import torch
from torch import Tensor

import torchsphere as ts
from experiments.measuring import CONFIGS, FIGURES, table

CONCENTRATION = 10
_AZIMUTH = torch.tensor([1.5, 1.0, 5.0, 4.0])
_POLAR = torch.tensor([0.7, -1.0, 0.6, -0.7]) + math.pi / 2
MODES = torch.stack([_POLAR.sin() * _AZIMUTH.cos(), _POLAR.sin() * _AZIMUTH.sin(), _POLAR.cos()])
LOG_NORMALIZER = math.log(4 * 4 * math.pi * math.sinh(CONCENTRATION) / CONCENTRATION)


def log_density(x: Tensor) -> Tensor:
    return (CONCENTRATION * x @ MODES.to(x)).logsumexp(-1)


@torch.no_grad()
def exact_kl(flow: ts.SphereFlow, samples: int = 1_000_000) -> float:
    """With the true normalizer, so that a missed mode would show."""
    x, log_prob = flow.double()().rsample_and_log_prob((samples,))
    return float((log_prob - log_density(x)).mean()) + LOG_NORMALIZER


def main(*overrides: str, seeds: int = 5, figure: Path = FIGURES / "four_modes.png") -> list[float]:
    rows, divergences = [], []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            settings = (f"seed={seed}", f"output={folder}", "figures=false", *overrides)
            flow, metrics, _ = ts.train(CONFIGS / "four-modes.yaml", *settings, progress=False)
        divergences.append(exact_kl(flow))
        reported = f"{metrics['kl']:.5f}", f"{metrics['ess']:.3%}"
        rows.append(
            (seed, f"{divergences[-1]:.5f}", *reported, f"{metrics['training_seconds']:.0f} s")
        )
    print(table(["seed", "KL, true normalizer", "KL, as reported", "ESS", "training"], rows))
    ts.plotting.density_figure(flow()).savefig(figure, dpi=90)
    return divergences


if __name__ == "__main__":
    main()
