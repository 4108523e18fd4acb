"""The default layer: transports whose cdf is a spline."""

import math
from typing import Any

import torch
from torch import Tensor

from torchsphere.layers.kinds.spline import BOUND, initial_widths
from torchsphere.models.blocks.base import require_flag, working_dtype
from torchsphere.models.blocks.transport import BINS, Transport, identity_layers
from torchsphere.support import limits
from torchsphere.support.constants import constants

_LONGEST_LOCAL_AXIS = 4  # Rotations are the longest axes on which a layer can be local.


class Spline(Transport):
    r"""Transports to `SphericalSpline`, the most flexible target. They start at the identity.

    In each bin, a layer maps the cosine to its axis by :math:`t \mapsto (at + b)/(ct + d)`, so
    both directions are in closed form and cost the same.

    Args:
        dim: the length of the vectors.
        layers: the number of transports, each with an axis and 2·bins + 1 numbers.
        bins: the pieces of each spline.
        antipodal: whether the far hemisphere mirrors the near one, which makes the map odd. Each
            then has `bins` pieces.

    Example:
        >>> layer = ts.nn.Spline(3, 16)
        >>> offsets = torch.nn.Linear(5, layer.n_offsets)(torch.randn(10, 5))
        >>> y, log_det = layer(offsets).forward_and_log_det(ts.SphericalUniform(3).sample((10,)))
        >>> y.shape, log_det.shape
        (torch.Size([10, 3]), torch.Size([10]))
    """

    odd = False

    def __init__(self, dim: int, layers: int, bins: int = BINS, antipodal: bool = False) -> None:
        self.odd = require_flag("antipodal", antipodal)
        name = "an antipodal flow's bins" if antipodal else "bins"
        self.bins = limits.require_count(name, bins, 2, limits.BINS // (1 + antipodal))
        super().__init__(dim, layers, "spline")

    def arguments(self) -> dict[str, Any]:
        sizes = {"dim": self.dim, "layers": len(self.layers), "bins": self.bins}
        return sizes | {"antipodal": self.odd}

    def extra_repr(self) -> str:
        return f"{len(self.layers)} × {'odd ' * self.odd}spline"

    def _identity(self, kind: str, count: int) -> Tensor:
        rows = identity_layers(kind, count, self.dim, self.bins)
        if self.odd and self._is_local() and not rows.is_meta:
            rows[:, self.dim] = -2.0  # a narrow bin at the poles
        return rows

    def _is_local(self) -> bool:
        return self.dim <= _LONGEST_LOCAL_AXIS if self.odd else super()._is_local()

    def _rows(self, offsets: Tensor | None) -> Tensor:
        """An odd spline runs as a plain one of twice the bins."""
        rows = super()._rows(offsets)
        if not self.odd:
            return rows
        sizes = [self.dim, self.bins, self.bins + 1]
        axes, logits, slopes = rows.to(working_dtype(rows)).split(sizes, -1)
        near, far = self._both_hemispheres(logits)
        return torch.cat([axes, near, far.flip(-1), slopes, slopes[..., :-1].flip(-1)], -1)

    def _both_hemispheres(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """Return the numbers that give a bin and its mirror image one width.

        A plain spline's bins start uneven, and it bounds how far each moves. This undoes both.
        """
        start = initial_widths(2 * self.bins, self.dim)
        tilts = [math.log(start[-1 - k] / start[k]) / 2 for k in range(self.bins)]
        tilt = constants(tuple(tilts), logits.device, logits.dtype)
        gains = (min(1.0, math.sqrt(3 / self.dim)), *[1.0] * (self.bins - 1))
        gain = constants(gains, logits.device, logits.dtype)
        room = 0.95 * BOUND - tilt.abs()
        shared = room * (gain * logits / room).tanh()
        near, far = (f * (1 - (f / BOUND).square()).rsqrt() for f in (shared + tilt, shared - tilt))
        return near / gain, far / gain
