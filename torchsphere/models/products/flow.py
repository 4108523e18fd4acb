"""The flow on a product of spheres, circles and real lines."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from pyro.distributions import ConditionalTransform
from torch import Tensor, nn

from torchsphere.models.base import SphereModel
from torchsphere.models.blocks.base import read_widths
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.models.products.law import ProductBase, ProductDistribution
from torchsphere.models.products.line import Line
from torchsphere.models.products.spheres import Circles, Sphere
from torchsphere.models.products.sweep import Maps, Sweep
from torchsphere.sphere.constraints import REAL, Product
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform

# Saved models depend on these. Layers that all points share cost the least.
_CIRCLE_LAYERS, _LAYERS, _SHARED_LAYERS = 4, 16, 128


class ProductFlow(SphereModel, ConditionalTransform):
    """An exact joint density of several factors, each conditioned on those before it.

    A point is the factors side by side. `flow()` is a distribution, and with `context`, `flow(c)`
    is a batch of them.

    Args:
        factors: for each, the length of its unit vectors (2 for an angle), or "real".
        context: the number of features that the flow is conditioned on.
        layers: the number of splines on each sphere; or for each factor, None or anything that
            `SphereFlow` takes. By default a circle has 4, a sphere 16, and a first sphere with no
            context 128.
        passes: how many times the factors are moved, in their order and its reverse by turns.
        bins: the bins of each spline.
        hidden: the widths of each factor's network.
        antipodal: the positions of the factors that are axes, or True for every sphere.
    """

    support: Product

    def __init__(
        self,
        factors: Sequence[int | str],
        context: int = 0,
        *,
        layers: int | Sequence[Any] | None = None,
        passes: int = 1,
        bins: int = 8,
        hidden: Sequence[int] = (64, 64),
        antipodal: bool | Sequence[int] = False,
    ) -> None:
        support = Product(factors)
        super().__init__(max(2, support.dim), context)
        self.support, self.factors, self.dim = support, support.factors, support.dim
        self.antipodal = _read_axes(antipodal, self.factors)
        self.passes = limits.require_count("passes", passes, 1, limits.PASSES)
        self.bins = limits.require_count("bins", bins, 2, limits.BINS)
        self.hidden, self.layers = read_widths(hidden), _read_layers(layers, self.factors)
        with torch.device("meta"):
            size = sum(parameter.numel() for parameter in self._sweep(0).parameters())
        limits.require_count("the number of parameters", size * self.passes, 1, limits.PARAMETERS)
        self.sweeps: Any = _Sweeps(self._sweep(index) for index in range(self.passes))

    def forward(self, context: Tensor | None = None) -> ProductDistribution:
        base = ProductBase(self.support, self._some_tensor())
        return ProductDistribution(base, self.transform(context), self.antipodal)

    def transform(self, context: Tensor | None = None) -> SphereTransform:
        """The map from the base, `flow().base_dist`, to the data."""
        self._require_context("flow", context)
        return ProductTransform(self.sweeps, self.support, context)

    def condition(self, context: Tensor) -> SphereTransform:
        """`transform`, by the name that Pyro's `ConditionalTransformedDistribution` calls."""
        return self.transform(context)

    def architecture(self) -> dict[str, Any]:
        return {
            "kind": "product",
            "factors": list(self.factors),
            "layers": self.layers,
            "passes": self.passes,
            "bins": self.bins,
            "hidden": list(self.hidden),
            "antipodal": list(self.antipodal),
        }

    def _project(self, x: Tensor) -> Tensor:
        return self.support.project(x)

    def _sweep(self, index: int) -> Sweep:
        order = list(range(len(self.factors)))[:: -1 if index % 2 else 1]
        maps: list[tuple[list[int], Maps]] = []
        circles: dict[int, list[int]] = {}
        for place in order:
            factor, axial = self.factors[place], place in self.antipodal
            layers = self.layers[place] if isinstance(self.layers, list) else self.layers
            if isinstance(factor, str):
                maps.append(([place], Line(self.bins)))
                continue
            if layers is None:
                alone = place == order[0] and not self.context
                layers = _CIRCLE_LAYERS if factor == 2 else _SHARED_LAYERS if alone else _LAYERS
            if factor == 2 and isinstance(layers, int) and not axial:
                count = limits.require_count("layers", layers, 1, limits.LAYERS)
                circles.setdefault(count, []).append(place)
            else:
                options: Any = {"bins": self.bins, "hidden": self.hidden, "antipodal": axial}
                maps.append(([place], Sphere(SphereFlow(factor, layers, **options))))
        maps += [(own, Circles(len(own), count, self.bins)) for count, own in circles.items()]
        return Sweep(order, maps, self.context, self.hidden)

    @torch.no_grad()
    def _start(self, points: Tensor, context: Tensor | None) -> None:
        # Every sweep starts near the identity, but the first standardizes the reals.
        parts = self.support.split(points)
        for sweep in self.sweeps:
            sweep.start(parts, context)
            parts = [_standardized(x) if x.shape[-1] == 1 else x for x in parts]

    def extra_repr(self) -> str:
        return str(list(self.factors))


class _Sweeps(nn.ModuleList):
    """From the data to the base."""

    def forward(
        self, parts: Sequence[Tensor], context: Tensor | None, to_base: bool
    ) -> tuple[Tensor, Tensor]:
        sweeps: list[Any] = list(self)
        log_dets = []
        for sweep in sweeps if to_base else sweeps[::-1]:
            parts, log_det = (sweep.to_base if to_base else sweep.to_data)(parts, context)
            log_dets.append(log_det)
        return torch.cat(list(parts), -1), sum(log_dets[1:], log_dets[0])


class ProductTransform(SphereTransform):
    """The map of a `ProductFlow` at some context."""

    def __init__(self, sweeps: _Sweeps, support: Product, context: Tensor | None) -> None:
        super().__init__()
        self.sweeps, self.context = sweeps, context
        self.domain = self.codomain = self.support = support
        self.tensors = _tensors(sweeps)

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        batch = () if self.context is None else self.context.shape[:-1]
        return joint_shape(shape, (*batch, self.support.dim))

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, to_base=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, to_base=True)

    def _move(self, x: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.support.dim)
        arguments = (
            self.support.split(x.expand(self.forward_shape(x.shape))),
            self.context,
            to_base,
        )
        # A law made inside `functional_call` keeps the tensors of that call.
        if any(tensor is not self.tensors[name] for name, tensor in _tensors(self.sweeps).items()):
            return torch.func.functional_call(self.sweeps, self.tensors, arguments)
        return self.sweeps(*arguments)


def _tensors(module: nn.Module) -> dict[str, Tensor]:
    return dict(chain(module.named_parameters(), module.named_buffers()))


def _standardized(x: Tensor) -> Tensor:
    return (x - x.mean()) / x.std(correction=0)


def _read_layers(layers: Any, factors: Sequence[int | str]) -> Any:
    layers = _as_plain_data(layers)
    if layers is None or isinstance(layers, int):
        return layers
    if not isinstance(layers, list) or len(layers) != len(factors):
        raise InputError(
            f"layers must be a number, or a list with an entry for each of the {len(factors)} "
            f"factors; got {layers!r}"
        )
    if any(own is not None for own, f in zip(layers, factors, strict=True) if f == REAL):
        raise InputError("a real factor has no layers: leave its entry empty, and set bins")
    return layers


def _read_axes(antipodal: bool | Sequence[int], factors: Sequence[int | str]) -> tuple[int, ...]:
    spheres = [place for place, factor in enumerate(factors) if factor != REAL]
    if isinstance(antipodal, bool):
        return tuple(spheres) if antipodal else ()
    if not isinstance(antipodal, Sequence) or any(
        isinstance(place, bool) or place not in spheres for place in antipodal
    ):
        raise InputError(
            f"antipodal must be true, false, or positions among {spheres}; got {antipodal!r}"
        )
    return tuple(place for place in spheres if place in antipodal)


def _as_plain_data(layers: Any) -> Any:
    if isinstance(layers, Mapping):
        return {key: _as_plain_data(value) for key, value in layers.items()}
    if isinstance(layers, (list, tuple)):
        return [_as_plain_data(value) for value in layers]
    return layers.item() if isinstance(layers, np.generic) else layers
