"""Riemannian flow matching on earthquake, with our split and our training time.

Each setting gets that whole time, and the best on validation meets the test rows.
Run `python -m experiments.against_flow_matching` on an idle machine, with the `benchmark` extra.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import torch
from flow_matching.path import GeodesicProbPath
from flow_matching.path.scheduler import CondOTScheduler
from flow_matching.solver import ODESolver
from flow_matching.utils.manifolds import Sphere
from torch import Tensor, nn
from torch.nn.functional import normalize

import torchsphere as ts
from experiments.earth import Split, before_growth, from_config
from experiments.measuring import CONFIGS, best_times, table

SPLIT, UNIFORM = Split("earthquake", seed=0), ts.SphericalUniform(3)
_BATCHES_AT_ONCE = 64  # drawing a path has a high fixed cost, which should not count against it


class Setting(NamedTuple):
    width: int = 64
    depth: int = 4
    batch: int = 512
    learning_rate: float = 1e-2
    frequency: float = 16.0
    """Of the random Fourier features of the position; 0 for none."""
    lateness: float = 2.0
    """Times are drawn as 1 − u^lateness, since the fine structure forms near the end."""


SETTINGS = [
    Setting(),
    *(Setting(width=width) for width in (32, 128)),
    *(Setting(depth=depth) for depth in (3, 6)),
    *(Setting(batch=batch) for batch in (256, 1024)),
    *(Setting(learning_rate=rate) for rate in (5e-3, 2e-2)),
    *(Setting(frequency=frequency) for frequency in (0, 8, 32)),
    *(Setting(lateness=lateness) for lateness in (1, 3)),
]


class Field(nn.Module):
    """Tangent to the sphere and constant along rays, so its divergence is that on the sphere."""

    def __init__(self, setting: Setting) -> None:
        super().__init__()
        count = 32 if setting.frequency else 0
        self.waves = setting.frequency * torch.rand(count) * torch.randn(3, count)
        sizes = [5 + 2 * count] + [setting.width] * setting.depth
        hidden = [
            m for k in range(setting.depth) for m in (nn.Linear(*sizes[k : k + 2]), nn.SiLU())
        ]
        self.network = nn.Sequential(*hidden, nn.Linear(setting.width, 3))

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        x, t = normalize(x, dim=-1), t.expand(len(x)).unsqueeze(-1)
        phases, lateness = x @ self.waves, -(1.001 - t).log() / 3
        velocity = self.network(torch.cat([x, t, lateness, phases.sin(), phases.cos()], -1))
        return velocity - (velocity * x).sum(-1, keepdim=True) * x


def batches(points: Tensor, setting: Setting) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    path, size = GeodesicProbPath(CondOTScheduler(), Sphere()), _BATCHES_AT_ONCE * setting.batch
    while True:
        ends, t = (
            points[torch.randint(len(points), (size,))],
            1 - torch.rand(size) ** setting.lateness,
        )
        sample = path.sample(x_0=normalize(torch.randn_like(ends), dim=-1), x_1=ends, t=t.double())
        parts = (part.float().split(setting.batch) for part in (sample.x_t, t, sample.dx_t))
        yield from zip(*parts, strict=True)


def train(points: Tensor, setting: Setting, seconds: float) -> tuple[Field, int]:
    torch.manual_seed(0)
    field, start = Field(setting), time.perf_counter()
    optimizer = torch.optim.Adam(field.parameters(), fused=True)
    for steps, (x, t, velocity) in enumerate(batches(points, setting)):  # noqa: B007
        if (done := (time.perf_counter() - start) / seconds) >= 1:
            break
        share = min(1, done / 0.03) * (1 + math.cos(math.pi * done)) / 2
        optimizer.param_groups[0]["lr"] = share * setting.learning_rate
        optimizer.zero_grad()
        (field(x, t) - velocity).square().mean().backward()
        optimizer.step()
    return field.requires_grad_(False), steps


def log_prob(field: Field, x: Tensor, tolerance: float = 1e-5) -> Tensor:
    return ODESolver(field).compute_likelihood(
        x.float(),
        lambda start: UNIFORM.log_prob(normalize(start, dim=-1)),
        step_size=None,
        method="dopri5",
        atol=tolerance,
        rtol=tolerance,
        exact_divergence=True,
    )[1]


def main() -> None:
    training, validation, test = SPLIT.points()
    flow, seconds = from_config(CONFIGS / "earthquake.yaml", SPLIT)
    trials = [train(training, setting, seconds) for setting in SETTINGS]
    losses = [-float(log_prob(field, validation).mean()) for field, _ in trials]
    rows = [
        (*s, n, f"{loss:.3f}") for s, (_, n), loss in zip(SETTINGS, trials, losses, strict=True)
    ]
    print(table([*Setting._fields, f"steps in {seconds:.0f} s", "validation NLL"], rows))

    field, smaller = trials[losses.index(min(losses))][0], before_growth(flow)
    entries = {
        "pure flow": lambda: flow().log_prob(test),
        "the same before growth": lambda: smaller().log_prob(test),
        "flow matching, tolerance 1e-5": lambda: log_prob(field, test),
        "flow matching, tolerance 1e-3": lambda: log_prob(field, test, 1e-3),
    }
    with torch.no_grad():
        times = best_times(list(entries.values()), repeats=3)
        rows = [
            (name, f"{-call().mean():.3f}", f"{t / len(test) * 1e6:.1f} µs", f"{t / times[0]:.2f}")
            for (name, call), t in zip(entries.items(), times, strict=True)
        ]
    print(table(["model", "test NLL", "a density", "relative"], rows))


if __name__ == "__main__":
    main()
