"""The conditioner of `SphereHead`: a gated residual network that trains at Adam's usual rate."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.nn.layer import working_dtype
from torchsphere.nn.module import Linear
from torchsphere.nn.standardizing import SelfStandardizing
from torchsphere.sphere.geometry import matmul

# A weight is stored divided by its gain, so a step of 1e-3 moves it by gain/1000 of its usual size.
# The offsets set a posterior's place, so the weights next to them move least. Saved models depend
# on these.
_INPUT_GAIN, _HIDDEN_GAIN, _OUTPUT_GAIN, _SKIP_GAIN = 30.0, 50.0, 8.0, 15.0
_MERGE_SIZE = 0.3


class _Linear(Linear):
    def __init__(self, inputs: int, outputs: int, gain: float, size: float) -> None:
        super().__init__(inputs, outputs, size / gain)
        self.gain = gain

    @property
    def scales(self) -> tuple[float, float]:
        """Of the weight and of the bias."""
        return self.gain * self.weight.shape[1] ** -0.5, self.gain / 4

    def forward(self, x: Tensor) -> Tensor:
        alpha, beta = self.scales
        return torch.addmm(self.bias, x, self.weight.T, beta=beta, alpha=alpha)


class Gated(SelfStandardizing):
    """Blocks h + W(silu(Ah)·Bh) of the widths `hidden`, and a linear path around them all.

    Products of features are what a rotation or a zoom about an observed axis needs. The linear
    path keeps all the digits of a feature that is nearly the answer. Without `hidden`, it is all
    there is.
    """

    def __init__(
        self, features: int, hidden: Sequence[int], outputs: int, standardize: bool = True
    ) -> None:
        super().__init__(features, standardize)
        if hidden:
            width = hidden[0]
            self.entry = _Linear(features, width, _INPUT_GAIN, 1.0)
            self.gates: Any = nn.ModuleList(
                _Linear(width, 2 * n, _HIDDEN_GAIN, 1.0) for n in hidden
            )
            self.merges: Any = nn.ModuleList(
                _Linear(n, width, _HIDDEN_GAIN, _MERGE_SIZE) for n in hidden
            )
            self.output = _Linear(width, outputs, _OUTPUT_GAIN, 0.0)
        self.skip = _Linear(features, outputs, _SKIP_GAIN, 0.0)

    def forward(self, context: Tensor, inner: Tensor | None = None) -> Tensor:
        """`inner` is added to the first layer's result.

        It has the context's batch shape, or without hidden layers, is one vector for all rows.
        """
        rows = context.reshape(-1, context.shape[-1])
        scale = self._scale_for(rows, self.skip.weight)
        offsets = (self._deep if self.is_deep else self._linear)(rows, *scale, inner)
        self._warn_if_it_learns_unmeasured(offsets, self.skip.weight)
        return offsets.view(*context.shape[:-1], offsets.shape[-1])

    @property
    def is_deep(self) -> bool:
        return "gates" in self._modules

    @property
    def inner_width(self) -> int:
        return len(self.entry.bias) if self.is_deep else 0

    def _deep(
        self, rows: Tensor, spread: Tensor, projection: Tensor, inner: Tensor | None
    ) -> Tensor:
        dtype = self.skip.weight.dtype
        x = ((rows - self.centre) / spread if self.standardizes else rows).to(dtype)
        if self.standardizes and len(projection):
            x = matmul(x, projection.to(dtype))
        h = self.entry(x)
        h = h if inner is None else h + inner.reshape(h.shape).to(h.dtype)
        for gate, merge in zip(self.gates, self.merges, strict=True):
            a, b = gate(_at_unit_scale(h)).chunk(2, -1)
            h = h + merge(nn.functional.silu(a) * b)
        return self.output(_at_unit_scale(h)) + self.skip(x)

    def _linear(
        self, rows: Tensor, spread: Tensor, projection: Tensor, inner: Tensor | None
    ) -> Tensor:
        """The scale is folded into the weights, so that many rows take one matrix product."""
        dtype, (alpha, beta) = working_dtype(rows, self.skip.weight), self.skip.scales
        weight = alpha * self.skip.weight.T.to(dtype)
        bias = beta * self.skip.bias.to(dtype)
        bias = bias if inner is None else bias + inner.to(dtype)
        if self.standardizes:
            weight = matmul(projection.to(dtype), weight) if len(projection) else weight
            weight = weight / spread.unsqueeze(-1)
            bias = bias - matmul(self.centre.to(dtype), weight)
        # Half precision would lose features that lie far from zero.
        with torch.autocast(rows.device.type, enabled=False):
            # With few outputs, BLAS is several times faster if it writes them by columns.
            return torch.addmm(bias.unsqueeze(-1), weight.T.contiguous(), rows.to(dtype).T).T

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.skip.size is None:  # It was pickled by an earlier release.
            for part in self.entry, *self.gates, *self.merges:
                part.size = (_MERGE_SIZE if part in self.merges else 1) / part.gain
            self.output.size = self.skip.size = 0.0


def _at_unit_scale(h: Tensor) -> Tensor:
    return nn.functional.layer_norm(h, h.shape[-1:])
