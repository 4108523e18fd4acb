"""The density of scikit-learn's digits as unit vectors in dim 64: a flow against vMF mixtures.

Run `python -m experiments.digits_density`.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from torch import nn

import torchsphere as ts
from experiments.measuring import FIGURES, table


def digit_directions() -> np.ndarray:
    """Uniform noise spreads each whole-numbered grey level over its unit interval."""
    pixels = load_digits().data
    pixels = pixels + np.random.default_rng(0).random(pixels.shape)
    return pixels / np.linalg.norm(pixels, axis=1, keepdims=True)


def plot(models: dict[str, nn.Module], path: Path) -> None:
    images = {"data": digit_directions()[:16]}
    images |= {name: model().sample((16,)).numpy() for name, model in models.items()}
    figure = Figure(figsize=(8, 2.4), layout="constrained")
    for axes, (name, row) in zip(figure.subplots(len(images)), images.items(), strict=True):
        axes.imshow(np.hstack(row.reshape(-1, 8, 8)), cmap="gray_r", vmin=0, vmax=0.3)
        axes.set_title(name, fontsize=9)
        axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main(
    steps: int = 2000,
    sizes: Sequence[int] = (10, 100, 300, 1000),
    figure: Path = FIGURES / "digits_density.png",
) -> tuple[float, float]:
    """The test NLL of the flow, and of the mixture that does best on validation."""
    specs = {f"{k} vMFs": {"kind": "mixture", "components": [{"vmf": k}]} for k in sizes}
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "digits.npy"), digit_directions())
        # The mixtures start on the data, and need fewer steps to pass their best.
        for name, model in (specs | {"flow": {}}).items():
            config = {"data": {"path": str(path)}, "model": model, "figures": False}
            config |= {
                "output": f"{folder}/{name}",
                "training": {"steps": steps if name == "flow" else steps // 4, "batch_size": 256},
            }
            runs[name] = ts.train(config, progress=False)
    rows = [
        (
            name,
            f"{m['parameters']:,}",
            m["best_step"],
            f"{m['validation_nll']:.1f}",
            f"{m['test_nll']:.1f}",
        )
        for name, (_, m, _) in runs.items()
    ]
    print(table(["model", "parameters", "best step", "validation NLL", "test NLL"], rows))
    best = min(specs, key=lambda name: runs[name].metrics["validation_nll"])
    plot({name: runs[name].model for name in (best, "flow")}, figure)
    return runs["flow"].metrics["test_nll"], runs[best].metrics["test_nll"]


if __name__ == "__main__":
    main()
