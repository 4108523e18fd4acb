"""Views of a law in more dimensions than a map can show."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from torchsphere.inference.evaluation import Evaluator, seeded
from torchsphere.plotting.style import (
    DATA_COLOUR,
    LABEL_SIZE,
    MODEL_COLOUR,
    marker_area,
    new_figure,
    open_frame,
)

_MOST_POINTS, _LEAST_DRAWS = 2000, 500


def principal_figure(law: Evaluator, points: Tensor | None) -> Figure:
    """Draws against data in four principal directions, and the log-densities of both."""
    with seeded(0):
        if points is not None:
            points = points[torch.randperm(len(points))[:_MOST_POINTS]]
        draws = law.sample(_MOST_POINTS if points is None else max(len(points), _LEAST_DRAWS))
    clouds = [("model", draws, MODEL_COLOUR)]
    if points is not None:
        clouds.append(("data", points, DATA_COLOUR))
    # Directions found in one cloud alone would make it look the wider of the two.
    pooled = torch.cat([cloud for _, cloud, _ in clouds])
    middle = pooled.mean(0)
    _, spreads, directions = torch.linalg.svd(pooled - middle, full_matrices=False)
    shares = spreads.square() / spreads.square().sum()

    figure = new_figure(10.0, 3.4)
    *planes, last = figure.subplots(1, 3)
    for ax, first in zip(planes, (0, 2), strict=True):
        for _, cloud, colour in clouds:
            scores = (cloud - middle) @ directions[first : first + 2].T
            ax.scatter(*scores.T, s=3 * marker_area(len(draws)), c=colour, alpha=0.5, lw=0)
        for index, set_label in enumerate((ax.set_xlabel, ax.set_ylabel), first):
            set_label(f"principal direction {index + 1} ({100 * shares[index]:.2g} %)")
        open_frame(ax)
    _draw_log_densities(last, [(name, law.log_prob(x).numpy(), c) for name, x, c in clouds])
    return figure


def _draw_log_densities(ax: Axes, groups: list[tuple[str, np.ndarray, str]]) -> None:
    """Cumulative shares, which need no bins: the curves part if the model is too wide or narrow."""
    for name, values, colour in groups:
        shares = np.arange(1, len(values) + 1) / len(values)
        ax.step(np.sort(values), shares, where="post", color=colour, label=name)
    ax.set(xlabel="log-density under the model", ylabel="cumulative share", ylim=(0, 1.01))
    ax.legend(frameon=False, fontsize=LABEL_SIZE + 1, loc="upper left")
    open_frame(ax)
