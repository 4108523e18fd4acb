"""The learning curve of a training run."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from torchsphere.plotting.style import DATA_COLOUR, MODEL_COLOUR, axes_or_new, open_frame
from torchsphere.support.errors import InputError


def learning_curve(
    steps: ArrayLike,
    train_loss: ArrayLike,
    validation_loss: ArrayLike | None,
    ax: Axes | None = None,
    label: str = "NLL",
) -> Axes:
    """Plot the losses of a training run against the step, and mark the lowest validation loss.

    A loss of None or NaN means that it was not measured at that step.

    Args:
        steps: The step numbers, of shape `(n,)`.
        train_loss: The training loss at those steps, of shape `(n,)`.
        validation_loss: The validation loss at those steps, of shape `(n,)`, or None.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        label: The label of the vertical axis.

    Returns:
        The Matplotlib axes.

    Example:
        >>> ax = ts.plotting.learning_curve([0, 10, 20], [2.5, 1.4, 1.1], [2.5, None, 1.3])
        >>> ax.figure.savefig("losses.png")
    """
    at = np.asarray(steps, dtype=np.float64)
    ax = axes_or_new(ax, 5.5, 3.5)
    for name, given, colour in (
        ("training", train_loss, MODEL_COLOUR),
        ("validation", validation_loss, DATA_COLOUR),
    ):
        if given is None:
            continue
        loss = np.asarray(given, dtype=np.float64)
        if at.ndim != 1 or loss.shape != at.shape:
            raise InputError(f"steps has shape {at.shape}, but the {name} loss has {loss.shape}")
        x, y = at[np.isfinite(loss)], loss[np.isfinite(loss)]
        if len(x) == 0:
            continue
        ax.plot(x, y, color=colour, lw=1.3, marker="." if len(x) < 10 else "", label=name)
        if name == "validation":
            best = y.argmin()
            text = f"lowest: {y[best]:.4g} at step {x[best]:,.0f}".replace("-", "−")
            ax.plot(x[best], y[best], "o", ms=6, mfc="none", color=colour, label=text)
    ax.set(xlabel="step", ylabel=label)
    ax.grid(lw=0.4, alpha=0.4)
    if ax.lines:
        ax.legend(frameon=False)
    open_frame(ax)
    return ax
