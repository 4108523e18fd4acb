"""The Earth benchmarks: five seeds of each config, a split that memorizing cannot win, and checks.

Run `python -m experiments.earth [DATASET ...]` on an idle machine. It prints the tables and
writes them to `runs/earth.md`.
"""

import copy
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

import torchsphere as ts
from experiments.exactness import Exactness, Proposal, check
from experiments.measuring import CONFIGS, best_times, mean_and_deviation, table
from torchsphere.training.config import DataConfig
from torchsphere.training.data import SplitData

DATASETS = ("volcano", "earthquake", "flood", "fire")
SEPARATION = 0.05  # degrees


class Split(NamedTuple):
    dataset: str
    seed: int
    separation: float = 0.0

    def points(self) -> list[Tensor]:
        """For training, validation and the test."""
        data = SplitData(DataConfig(dataset=self.dataset, separation=self.separation), self.seed)
        return [data.head(part, len(part))[0] for part in (data.train, data.validation, data.test)]


class Result(NamedTuple):
    nll: float
    training_seconds: float
    parameters: int
    seconds_a_density: float
    exactness: Exactness


Trained = tuple[nn.Module, float]


def from_config(config: str | Path, split: Split, overrides: Sequence[str] = ()) -> Trained:
    """The model as its file gives it back, and the seconds that training took."""
    data = f"data.dataset={split.dataset}", f"data.separation={split.separation}"
    with tempfile.TemporaryDirectory() as folder:
        settings = (*data, f"seed={split.seed}", f"output={folder}", "figures=false", *overrides)
        run = ts.train(config, *settings, progress=False)
        return ts.load(run.folder / "model.safetensors"), run.metrics["training_seconds"]


def before_growth(grown: ts.SphereFlow) -> ts.SphereFlow:
    flow = copy.deepcopy(grown)
    flow.blocks = nn.ModuleList(block for block in flow.blocks if block.kind != "bump")
    return flow


def one_scale_kernel_estimate(split: Split) -> Trained:
    """The baseline: the best of eight single scales on validation."""
    (training, validation, _), start = split.points(), time.perf_counter()
    scales = product((1, 3), (0.15, 0.5), (1e-3, 1e-4))
    models = [ts.KernelEstimate(3, [k], [m], [floor]).fit(training) for k, m, floor in scales]
    best = max(models, key=lambda model: float(model().log_prob(validation).mean()))
    return best, time.perf_counter() - start


def train_all(split: Split, overrides: Sequence[str]) -> dict[str, Trained]:
    flow, seconds = from_config(CONFIGS / f"{split.dataset}.yaml", split, overrides)
    return {
        "pure flow": (flow, seconds),
        "the same before growth": (before_growth(flow), seconds),
        "best model": from_config(CONFIGS / f"{split.dataset}-best.yaml", split, overrides),
        "default recipe": from_config("starter", split, overrides),
        "one-scale kernel estimate": one_scale_kernel_estimate(split),
    }


@torch.no_grad()
def evaluate(model: nn.Module, seconds: float, test: Tensor, proposal: Proposal) -> Result:
    law, batch = model(), test.to(model.dtype)
    (evaluation,) = best_times([lambda: law.log_prob(batch)], repeats=2)
    size = sum(tensor.numel() for tensor in model.state_dict().values())
    nll = -float(law.log_prob(test).mean())
    return Result(nll, seconds, size, evaluation / len(test), check(model, proposal))


def measure(
    dataset: str, seeds: int, samples: int, overrides: Sequence[str]
) -> dict[str, list[Result]]:
    """For each model, a result for each seed and then that of the separated split."""
    torch.manual_seed(0)
    splits = [*(Split(dataset, seed) for seed in range(seeds)), Split(dataset, 0, SEPARATION)]
    if dataset == "volcano":  # its spikes are needles, which round kernels seldom hit
        samples *= 16
    proposal = Proposal(torch.cat(splits[0].points()), samples)
    results: dict[str, list[Result]] = {}
    for split in splits:
        for name, trained in train_all(split, overrides).items():
            results.setdefault(name, []).append(evaluate(*trained, split.points()[2], proposal))
            print(split, name, results[name][-1], file=sys.stderr)
    return results


def score_row(name: str, results: list[Result]) -> list[str]:
    *seeds, apart = results
    nlls, seconds, sizes, evaluations, _ = zip(*seeds, strict=True)
    training = f"{mean(seconds):.0f} s (most {max(seconds):.0f})"
    cost = f"{mean(sizes):,.0f}", f"{mean(evaluations) * 1e6:.1f} µs"
    return [name, mean_and_deviation(nlls), f"{apart.nll:.2f}", training, *cost]


def check_row(name: str, results: list[Result]) -> list[str]:
    integrals, errors, scores, trips = zip(*(result.exactness for result in results), strict=True)
    trip = "no transport" if trips[0] is None else f"{max(trips):.0e}"
    span = f"{min(integrals):.3f} to {max(integrals):.3f}"
    return [name, span, f"{max(errors):.3f}", f"{max(map(abs, scores)):.1f}", trip]


def report(results: dict[str, dict[str, list[Result]]]) -> str:
    def rows(row: Callable[[str, list[Result]], list[str]]) -> list[Any]:
        return [[data, *row(*item)] for data, models in results.items() for item in models.items()]

    scores = ["test NLL", "separated", "training", "parameters", "a density"]
    checks = ["integrals", "standard error", "sampler, worst score", "round trip"]
    return "\n".join(
        table(["data", "model", *header], rows(row))
        for header, row in ((scores, score_row), (checks, check_row))
    )


def main(
    datasets: Sequence[str] = DATASETS,
    seeds: int = 5,
    samples: int = 240_000,
    overrides: Sequence[str] = (),
    output: Path = Path("runs/earth.md"),
) -> dict[str, dict[str, list[Result]]]:
    results = {dataset: measure(dataset, seeds, samples, overrides) for dataset in datasets}
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(text := report(results), "utf-8")
    print(text)
    return results


if __name__ == "__main__":
    main(sys.argv[1:] or DATASETS)
