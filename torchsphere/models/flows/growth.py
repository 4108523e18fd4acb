"""Adding layers to a trained flow, on its base's side, where the data are already spread out."""

import math

import torch
from torch import Tensor, nn

from torchsphere.models.base import SphereModel
from torchsphere.models.estimates.kernels import scale_log_probs, sharpness_of_width
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.nn.layer import transform_of
from torchsphere.nn.registry import (
    Layers,
    build_layer,
    entry_of,
    joins,
    read_layers,
    require_modest_layers,
)
from torchsphere.nn.spline import Spline
from torchsphere.nn.stack import StackTransform
from torchsphere.nn.transport import Transport
from torchsphere.sphere.geometry import log_surface_area, normalize
from torchsphere.sphere.neighbours import neighbour_chords
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import Chain

_NEIGHBOURS, _MULTIPLIERS = (1, 3, 10), (0.1, 0.3, 0.8)
_MASSES = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_LEAST_GAIN = 0.005  # in validation NLL, for a round to be worth its layers


@torch.no_grad()
def extend(flow: SphereModel, layers: Layers, points: Tensor | None, context: Tensor | None) -> int:
    """Add `layers`, started on the points as the flow moves them. Return how many blocks."""
    if not isinstance(flow, SphereFlow):
        raise InputError("a stage can add layers only to a flow")
    if points is not None:
        points = normalize(flow.transform(context).inv(points))
    entries = read_layers(layers, flow.dim, flow.antipodal)
    require_modest_layers(entries, flow._sizes, flow.context, flow.hidden)
    for entry in reversed(entries):
        block = build_layer(entry, flow._sizes).to(flow._some_tensor())
        if flow.context and block.n_offsets and not block.shared:
            raise InputError("a block added to a conditional flow must be shared")
        flow.blocks.insert(0, block)
        if points is not None:
            block.initialize(points)
            points = normalize(transform_of(block).inv(points))
    return len(entries)


@torch.no_grad()
def merge_neighbours(flow: SphereModel) -> None:
    """Join adjacent built-in transports, as the constructor does with their names."""
    if not isinstance(flow, SphereFlow):
        return
    for index in range(len(flow.blocks) - 1, 0, -1):
        first, second = pair = flow.blocks[index - 1], flow.blocks[index]
        if all(type(block) in (Transport, Spline) and not block.target for block in pair) and joins(
            entry_of(first, flow._sizes), entry_of(second, flow._sizes)
        ):
            first.layers = nn.Parameter(torch.cat([first.layers, second.layers]))
            del flow.blocks[index]


def require_growable(model: SphereModel) -> None:
    if not isinstance(model, SphereFlow) or (model.dim, model.context, model.base) != (3, 0, None):
        raise InputError("growth needs a flow with dim 3, a uniform base and no context")
    if model.antipodal:
        raise InputError("growth adds bumps, which are not odd, so the flow cannot be antipodal")


@torch.no_grad()
def grow(
    flow: SphereModel, points: Tensor, validation: Tensor, rounds: int, resolution: float
) -> None:
    """Add up to `rounds` rounds of bumps, none narrower than `resolution` radians in the data.

    A round puts one bump on every distinct training point, as the flow so far transports it. The
    bumps are placed and not trained: a step of gradient descent in the layers before them would
    move the data by far more than their width.
    """
    assert isinstance(flow, SphereFlow)
    points, counts = points.unique(dim=0, return_counts=True)
    n, shares = len(points), counts.to(points) / counts.sum()
    z, log_det = Chain(flow().transforms).inverse_and_log_det(torch.cat([points, validation]))

    room = limits.LAYERS - sum(len(b.layers) for b in flow.blocks if isinstance(b, Transport))
    for _ in range(min(rounds, room // n)):
        # The flow so far magnifies lengths by about the root of its determinant.
        floor = resolution * (log_det[:n] / 2).exp()
        sharpness, mass = _best_scale(z[:n], counts, z[n:], floor)
        # Each layer thins the rest by 1 − w, so weights that sum to −log(1 − m) leave 1 − m.
        layers = _place(z[:n], shares * -math.log1p(-mass), sharpness)
        z, step = StackTransform(layers, "bump", 3).inverse_and_log_det(z)
        if not step[n:].mean() > _LEAST_GAIN:
            break
        log_det = log_det + step
        with torch.device("meta"):
            flow.blocks.insert(0, Transport(3, n, "bump"))
        flow.blocks[0].layers = nn.Parameter(layers)
    merge_neighbours(flow)


def _best_scale(
    z: Tensor, counts: Tensor, validation: Tensor, floor: Tensor
) -> tuple[Tensor, float]:
    """The widths and the total mass that do best on validation, judged as a plain mixture."""
    chords = neighbour_chords(z, _NEIGHBOURS)
    widths = [floor, *(floor + m * chord for m in _MULTIPLIERS for chord in chords)]
    sharpness = sharpness_of_width(torch.stack(widths))
    log_probs = scale_log_probs(
        validation, z.repeat_interleave(counts, 0), sharpness.repeat_interleave(counts, 1)
    )
    ratios = (log_probs + log_surface_area(3)).exp()
    gains = torch.stack([(1 - mass + mass * ratios).log().mean(0) for mass in _MASSES])
    mass, scale = divmod(int(gains.argmax()), len(widths))
    return sharpness[scale], _MASSES[mass]


def _place(z: Tensor, weights: Tensor, sharpness: Tensor) -> Tensor:
    """Layers whose axes are the points as the layers before each have moved them."""
    order = torch.randperm(len(z), generator=torch.Generator().manual_seed(0), device="cpu")
    shapes = torch.stack([(-torch.expm1(-weights)).logit(), sharpness.log()], -1)
    layers = torch.cat([z, shapes], -1)[order]
    _carry_axes(layers)
    return layers.flip(0)


def _carry_axes(layers: Tensor) -> None:
    if len(layers) > 1:
        earlier, later = layers.chunk(2)
        _carry_axes(earlier)
        later[:, :3] = StackTransform(earlier.flip(0), "bump", 3).inv(later[:, :3])
        _carry_axes(later)
