"""The flow on a product of spheres, circles and real lines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from pyro.distributions import ConditionalTransform
from torch import Tensor, nn
from torch.distributions import Transform

from torchsphere.models.base import SphereModel
from torchsphere.models.exposure import exposed
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.models.flows.head import HEAD_HIDDEN, head_layers
from torchsphere.models.products.clusters import ProductClusters
from torchsphere.models.products.law import ProductBase, ProductDistribution
from torchsphere.models.products.line import Line
from torchsphere.models.products.spheres import Circles, Sphere
from torchsphere.models.products.sweep import Maps, Sweep
from torchsphere.nn.conditioning import (
    Conditioning,
    build_conditioner,
    describe_conditioner,
    split_offsets,
)
from torchsphere.nn.layer import read_widths, require_flag
from torchsphere.nn.module import is_frozen, tensors_of
from torchsphere.nn.standardizing import ddp_replicas, measuring_with
from torchsphere.sphere.constraints import REAL, UNBOUNDED, Product
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform, TwoWayTransform

# Saved models depend on these. Layers that all points share cost the least.
_CIRCLE_LAYERS, _LAYERS, _SHARED_LAYERS = 4, 16, 128


class ProductFlow(SphereModel, ConditionalTransform):
    r"""An exact joint density of several factors, each conditioned on those before it.

    .. math:: f(x_1, \dots, x_n \mid c) = \prod_k f_k(x_k \mid x_1, \dots, x_{k-1}, c)

    A point is the factors side by side. `flow()` is a distribution, and with `context`, `flow(c)`
    is a batch of them.

    Args:
        factors: for each, the length of its unit vectors (2 for an angle), "real", or a real
            with bounds, `("real", low, high)`, where None leaves a side open. Or a `SphereFlow`
            over the uniform and without a context, whose layers then move the factor.
        context: the number of features that the flow is conditioned on.
        layers: the number of splines on each sphere; or for each factor, None or anything that
            `SphereFlow` takes. By default a circle has 4, a sphere 16, and a first sphere with no
            context 128.
        passes: how many times the factors are moved, in their order and its reverse by turns.
        bins: the bins of each spline.
        hidden: the widths of each factor's network; by default (64, 64), or a head's.
        antipodal: the positions of the factors that are axes, or True for every sphere.
        head: whether each factor has the network of `SphereHead`, and each sphere by default its
            layers. Take it for a posterior over several factors.
        clusters: if it is not 0, the base is a learned mixture of so many clusters, in each of
            which the factors are independent von Mises–Fisher or normal.
        conditioner: as in `SphereFlow`, a network that alone reads the context, and gives
            `n_offsets` numbers. By default each factor's network reads the context.
        standardize: whether a head measures its features, as in `SphereHead`.

    Example:
        >>> flow = ts.ProductFlow([ts.SphereFlow(3, [ts.nn.Spline(3, 8)]), 2, "real"])
        >>> direction, angle, number = flow.support.split(flow().sample((10,)))
        >>> direction.shape, angle.shape, number.shape
        (torch.Size([10, 3]), torch.Size([10, 2]), torch.Size([10, 1]))
    """

    support: Product
    _own_flows: Sequence[int] = ()
    head, clusters, standardize = False, 0, True

    def __init__(
        self,
        factors: Sequence[Any],
        context: int = 0,
        *,
        layers: int | Sequence[Any] | None = None,
        passes: int = 1,
        bins: int = 8,
        hidden: Sequence[int] | None = None,
        antipodal: bool | Sequence[int] = False,
        head: bool = False,
        clusters: int = 0,
        conditioner: Conditioning = None,
        standardize: bool = True,
    ) -> None:
        flows = _flows_among(factors)
        sizes: Any = [getattr(factor, "dim", factor) for factor in factors] if flows else factors
        support = Product(sizes)
        super().__init__(max(2, support.dim), context)
        self.support, self.factors, self.dim = support, support.factors, support.dim
        self._own_flows, axes = tuple(flows), _read_axes(antipodal, self.factors)
        if any(place in axes and not flow.antipodal for place, flow in flows.items()):
            raise InputError("the flow of a factor that is an axis must be antipodal itself")
        self.antipodal = tuple(sorted({*axes, *(k for k, flow in flows.items() if flow.antipodal)}))
        self.passes = limits.require_count("passes", passes, 1, limits.PASSES)
        self.bins = limits.require_count("bins", bins, 2, limits.BINS)
        self.head = require_flag("head", head)
        hidden = (HEAD_HIDDEN if head else (64, 64)) if hidden is None else hidden
        self.hidden, self.layers = read_widths(hidden), _read_layers(layers, self.factors)
        self.standardize = require_flag("standardize", standardize)
        if not (standardize or head):
            raise InputError("standardize is for head=True: other networks wait for initialize")
        features = self.context if conditioner is None else 0
        with torch.device("meta"):
            size = sum(p.numel() for p in self._sweep(0, flows, features).parameters())
        limits.require_count("the number of parameters", size * self.passes, 1, limits.PARAMETERS)
        self.sweeps: Any = _Sweeps(
            self._sweep(k, {} if k else flows, features) for k in range(self.passes)
        )
        self.clusters = limits.require_count("clusters", clusters, 0, limits.BLOCKS)
        if self.clusters:
            self.base = ProductClusters(self.factors, self.clusters, self.antipodal)
        if conditioner is not None:
            sizes = (self.context, self.hidden, self.n_offsets)
            self.conditioner = build_conditioner(conditioner, *sizes)

    @property
    def n_offsets(self) -> int:
        """The length of the vector that `from_offsets` takes."""
        return sum(self.sweeps.offset_sizes)

    def forward(self, context: Tensor | None = None) -> ProductDistribution:
        return exposed(self._distribution(self.transform(context)))

    def from_offsets(self, offsets: Tensor) -> ProductDistribution:
        """The flow with `[..., n_offsets]` numbers from any network added to its parameters.

        They move each factor, and change how it depends on the factors before it.
        """
        if self.context and "conditioner" not in self._modules:
            raise InputError("these factors need a context: for offsets, build it without one")
        offsets = self._require_offsets(offsets)
        return self._distribution(ProductTransform(self.sweeps, self.support, None, offsets))

    def transform(self, context: Tensor | None = None) -> SphereTransform:
        """The map from the base, `flow().base_dist`, to the data."""
        offsets = self._offsets("flow", context)
        context = context if offsets is None else None
        return ProductTransform(self.sweeps, self.support, context, offsets)

    def condition(self, context: Tensor) -> SphereTransform:
        """`transform`, by the name that Pyro's `ConditionalTransformedDistribution` calls."""
        return self.transform(context)

    def architecture(self) -> dict[str, Any]:
        factors = self.support.written
        for place in self._own_flows:
            flow = self.sweeps[0].groups[self.sweeps[0].homes[place][0]].maps.flow
            factors[place] = {"dim": flow.dim, **flow.architecture()}
        return {
            "kind": "product",
            "factors": factors,
            "layers": self.layers,
            "passes": self.passes,
            "bins": self.bins,
            "hidden": list(self.hidden),
            "antipodal": list(self.antipodal),
            **({"head": True} if self.head else {}),
            **({"clusters": self.clusters} if self.clusters else {}),
            **({} if self.standardize else {"standardize": False}),
            **describe_conditioner(self._modules.get("conditioner"), self.context, self.n_offsets),
        }

    def _distribution(self, transform: SphereTransform) -> ProductDistribution:
        base = (
            self.base()
            if self.clusters
            else ProductBase(Product(self.factors), self._some_tensor())
        )
        return ProductDistribution(base, transform, self.antipodal)

    def _project(self, x: Tensor) -> Tensor:
        return self.support.project(x)

    def _sweep(self, index: int, flows: Mapping[int, SphereFlow], features: int) -> Sweep:
        order = list(range(len(self.factors)))[:: -1 if index % 2 else 1]
        maps: list[tuple[list[int], Maps]] = []
        circles: dict[int, list[int]] = {}
        for place in order:
            factor, axial = self.factors[place], place in self.antipodal
            layers = self.layers[place] if isinstance(self.layers, list) else self.layers
            # Only the pass next to the data meets the bounds.
            bounds = UNBOUNDED if index else self.support.bounds.get(place, UNBOUNDED)
            if isinstance(factor, str) or place in flows:
                maps.append(
                    ([place], Sphere(flows[place]) if place in flows else Line(self.bins, bounds))
                )
                continue
            if layers is None and self.head:
                layers = head_layers(factor, axial)
            elif layers is None:
                alone = place == order[0] and not self.context
                layers = _CIRCLE_LAYERS if factor == 2 else _SHARED_LAYERS if alone else _LAYERS
            if factor == 2 and isinstance(layers, int) and not (axial or self.head):
                count = limits.require_count("layers", layers, 1, limits.LAYERS)
                circles.setdefault(count, []).append(place)
            else:
                options: Any = {"bins": self.bins, "hidden": self.hidden, "antipodal": axial}
                maps.append(([place], Sphere(SphereFlow(factor, layers, **options))))
        maps += [(own, Circles(len(own), count, self.bins)) for count, own in circles.items()]
        return Sweep(order, maps, features, self.hidden, self.head, self.standardize)

    @torch.no_grad()
    def _start(self, points: Tensor, context: Tensor | None) -> None:
        # Each pass starts on the points as the passes nearer to the data have moved them.
        parts = self.support.split(points)
        self._standardize(context)
        context = None if "conditioner" in self._modules else context
        for sweep in self.sweeps:
            sweep.start(parts, context)
            if self.clusters or sweep is not self.sweeps[-1]:
                parts = sweep.to_base(parts, context)[0]
        if self.clusters and not is_frozen(self.base):
            self.base.start(parts)

    def extra_repr(self) -> str:
        return str(list(self.factors))


class _Sweeps(nn.ModuleList):
    """From the data to the base."""

    @property
    def offset_sizes(self) -> list[int]:
        sweeps: list[Any] = list(self)
        return [sum(sweep.offset_sizes) for sweep in sweeps]

    def forward(
        self, parts: Sequence[Tensor], context: Tensor | None, to_base: bool, offsets: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        shares = (
            [None] * len(self) if offsets is None else split_offsets(offsets, self.offset_sizes)
        )
        sweeps: list[Any] = list(zip(self, shares, strict=True))
        log_dets = []
        for sweep, share in sweeps if to_base else sweeps[::-1]:
            parts, log_det = (sweep.to_base if to_base else sweep.to_data)(parts, context, share)
            log_dets.append(log_det)
        return torch.cat(list(parts), -1), sum(log_dets[1:], log_dets[0])


class ProductTransform(TwoWayTransform):
    """The map of a `ProductFlow` at some context, or with some offsets."""

    offsets: Tensor | None = None
    replicas: str | None = None

    def __init__(
        self,
        sweeps: _Sweeps,
        support: Product,
        context: Tensor | None,
        offsets: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.sweeps, self.context, self.offsets = sweeps, context, offsets
        self.domain, self.codomain, self.support = Product(support.factors), support, support
        self.tensors, self.replicas = tensors_of(sweeps), ddp_replicas()

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        given = self.context if self.offsets is None else self.offsets
        batch = () if given is None else given.shape[:-1]
        return joint_shape(shape, (*batch, self.support.dim))

    def _move(self, x: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.support.dim)
        arguments = (
            self.support.split(x.expand(self.forward_shape(x.shape))),
            self.context,
            to_base,
            self.offsets,
        )
        if self.replicas is None:
            return self._run(arguments)
        with measuring_with(self.replicas):
            return self._run(arguments)

    def _run(self, arguments: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
        # A distribution made inside `functional_call` keeps the tensors of that call.
        current = tensors_of(self.sweeps)
        if any(tensor is not current[name] for name, tensor in self.tensors.items()):
            return torch.func.functional_call(self.sweeps, self.tensors, arguments)
        return self.sweeps(*arguments)


def _flows_among(factors: Any) -> dict[int, SphereFlow]:
    listed = enumerate(factors if isinstance(factors, Sequence) else ())
    flows = {place: factor for place, factor in listed if isinstance(factor, SphereFlow)}
    if any(flow.context or flow.base is not None or flow.symmetry for flow in flows.values()):
        raise InputError(
            "a factor's flow gets its context and its uniform base from the product: "
            "build it without these or a symmetry, and make a base such as 'vmf' its first layer"
        )
    return flows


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
    if isinstance(layers, (nn.Module, Transform)):
        raise InputError("for layers that are objects, give the factor itself as a SphereFlow")
    return layers.item() if isinstance(layers, np.generic) else layers
