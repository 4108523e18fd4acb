"""How often credible regions hold the truth, against how often they should."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.plotting.cdf import band_reach
from torchsphere.plotting.style import GUIDE_COLOUR, LABEL_SIZE, axes_or_new, open_frame
from torchsphere.support.errors import InputError

_NOMINAL = np.linspace(0, 1, 1001)


def coverage(
    levels: Tensor | ArrayLike | Mapping[str, Tensor | ArrayLike],
    *,
    ax: Axes | None = None,
    confidence: float = 0.95,
) -> Axes:
    r"""Plot the share of events whose truth lies in the credible region of each level.

    .. math:: C(p) = \frac{1}{n} \sum_i 1\{\ell_i \le p\}

    A calibrated model follows the diagonal, and stays within the shaded Kolmogorov–Smirnov band.
    Below the diagonal its regions are too small, and above it too large.

    Args:
        levels: The `credible_level` of each event's truth, or a dict of them keyed by legend
            label. The band is that of the set with the fewest events.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        confidence: The probability that a calibrated model's whole curve lies in the band.

    Returns:
        The Matplotlib axes.

    Example:
        >>> law = ts.VonMisesFisher(torch.tensor([0.6, 0.0, 0.8]), 20.0)
        >>> ax = ts.plotting.coverage(law.credible_level(law.sample((500,))))
        >>> ax.figure.savefig("coverage.png")
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
    given = levels if isinstance(levels, Mapping) else {"model": levels}
    if not (named := {name: _in_order(values) for name, values in given.items()}):
        raise InputError("there are no levels to plot")
    fewest = min(map(len, named.values()))
    reach = band_reach(fewest, confidence)

    ax = axes_or_new(ax, 4.2, 4.2)
    low, high = np.clip([_NOMINAL - reach, _NOMINAL + reach], 0, 1)
    label = f"{100 * confidence:g} % band for {fewest:,} events"
    ax.fill_between(_NOMINAL, low, high, color="0.88", lw=0, label=label)
    ax.plot([0, 1], [0, 1], "--", color=GUIDE_COLOUR, lw=0.7)
    for name, values in named.items():
        ax.plot(
            _NOMINAL, np.searchsorted(values, _NOMINAL, "right") / len(values), lw=1.4, label=name
        )
    ax.text(0.97, 0.04, "regions too small", ha="right", color="0.4", size=LABEL_SIZE)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.set(xlabel="credible level", ylabel="share of events covered")
    ax.legend(loc="upper left", frameon=False, fontsize=LABEL_SIZE)
    open_frame(ax)
    return ax


def _in_order(levels: Tensor | ArrayLike) -> np.ndarray:
    try:
        given = levels.detach().cpu().double().numpy() if isinstance(levels, Tensor) else levels
        values = np.asarray(given, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"levels must be numbers, not {type(levels).__name__}") from None
    if not len(values):
        raise InputError("there are no levels to plot")
    if len(wrong := values[~((values >= 0) & (values <= 1))]):
        raise InputError(f"levels must lie from 0 to 1, but one is {wrong[0]:g}")
    return np.sort(values)
