"""Predicting a direction whose truth is skewed and has two modes: a flow against a vMF head.

The data are simulated. Run `python -m experiments.direction_regression`.
"""

from pathlib import Path
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from torch import Tensor, nn
from torch.distributions import Distribution
from torch.nn.functional import normalize

import torchsphere as ts
from experiments.measuring import FIGURES, table

LEVELS = (0.5, 0.9, 0.95)


class Score(NamedTuple):
    nll: float
    coverage: list[float]


class Truth(nn.Module):
    """Two skewed modes, whose places and shares follow the two features."""

    def forward(self, features: Tensor) -> Distribution:
        a, b = features.unbind(-1)
        first = torch.stack([torch.ones_like(a), a - 0.8, 0.6 * b + 0.4], -1)
        second = torch.stack([torch.ones_like(a), 0.5 * b + 1.2, a * b - 0.6], -1)
        loc = normalize(torch.stack([first, second], -2), dim=-1)
        modes = ts.MobiusVonMisesFisher(loc, 25.0, 0.3 * loc.roll(1, -1))
        shares = torch.distributions.Categorical(logits=torch.stack([a, -0.5 * a], -1))
        return torch.distributions.MixtureSameFamily(shares, modes)


class VonMisesFisherHead(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.network = nn.Sequential(
            nn.Linear(2, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU(), nn.Linear(64, 3)
        )

    def forward(self, features: Tensor) -> Distribution:
        natural = self.network(features)
        return ts.VonMisesFisher(normalize(natural, dim=-1), natural.norm(dim=-1))


def simulate(count: int) -> tuple[Tensor, Tensor]:
    features = 2 * torch.rand(count, 2) - 1
    return features, Truth()(features).sample()


def train(model: nn.Module, features: Tensor, x: Tensor, steps: int) -> nn.Module:
    optimizer = torch.optim.Adam(model.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=steps)
    for rows in torch.randint(len(x), (steps, 512)):
        optimizer.zero_grad()
        (-model(features[rows]).log_prob(x[rows]).mean()).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    return model


@torch.no_grad()
def score(model: nn.Module, features: Tensor, x: Tensor, samples: int) -> Score:
    law = model(features)
    if isinstance(model, ts.SphereFlow):
        levels = law.credible_level(x, samples)
    else:
        levels = (law.log_prob(law.sample((samples,))) > law.log_prob(x)).float().mean(0)
    return Score(
        -float(law.log_prob(x).mean()), [float((levels < p).float().mean()) for p in LEVELS]
    )


def plot(models: dict[str, nn.Module], path: Path) -> None:
    figure = Figure(figsize=(10, 2.2), layout="constrained")
    features = torch.tensor([0.0, 0.5])
    for axes, (name, model) in zip(figure.subplots(1, 3), models.items(), strict=True):
        ts.plotting.hammer(model(features), ax=axes, scale="sqrt").set_title(name)
    figure.savefig(path, dpi=100)


def main(
    steps: int = 3000, tests: int = 10_000, figure: Path = FIGURES / "direction_regression.png"
) -> dict[str, Score]:
    torch.manual_seed(0)
    training, test = simulate(50_000), simulate(tests)
    models = {
        "truth": Truth(),
        "vMF head": train(VonMisesFisherHead(), *training, steps),
        "flow": train(ts.SphereFlow(3, layers=16, context=2), *training, steps),
    }
    scores = {name: score(model, *test, samples=500) for name, model in models.items()}
    rows = [(name, f"{s.nll:.3f}", *(f"{c:.1%}" for c in s.coverage)) for name, s in scores.items()]
    print(table(["model", "test NLL", *(f"{level:.0%} region covers" for level in LEVELS)], rows))
    plot(models, figure)
    return scores


if __name__ == "__main__":
    main()
