"""A stack in plain torch: the definition, for every device and every order of derivative."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from torchsphere.geometry import normalize
from torchsphere.layers.kinds import KINDS
from torchsphere.parameters import joint_shape

_SHORT_VECTOR = 16


def _layer(
    x: Tensor, axis: Tensor, prepared: tuple[Tensor, ...], kind: str, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    return KINDS[kind].move(x, axis, prepared, to_uniform)


_apply_layer: Callable[..., tuple[Tensor, Tensor]] = _layer


@contextmanager
def compiled_layers(backend: str | Callable[..., object] = "inductor") -> Iterator[None]:
    """Run every layer through one compiled function, so that depth adds no compilation."""
    global _apply_layer
    previous, _apply_layer = _apply_layer, torch.compile(_layer, fullgraph=True, backend=backend)
    try:
        # A variant for each kind, direction and gradient mode can pass the default limit.
        with torch._dynamo.config.patch(cache_size_limit=8 * len(KINDS)):
            yield
    finally:
        _apply_layer = previous


def plain_stack(
    x: Tensor, parameters: Tensor, kind: str, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    """Move x through layers `[..., layers, dim + n_shape]`; give the image and log-determinant.

    The layers are in order from the uniform to the data, and are met in reverse on the way back.
    """
    dim = x.shape[-1]
    if parameters.shape[:-2].numel() == 1:
        shape = joint_shape(x.shape[:-1], parameters.shape[:-2])
        x, parameters = x.expand(*shape, dim), parameters.reshape(parameters.shape[-2:])
    axes, shapes = parameters.movedim(-2, 0).split([dim, parameters.shape[-1] - dim], -1)
    prepared = KINDS[kind].prepare(shapes, dim, to_uniform)
    layers = list(zip(*(part.unbind() for part in (normalize(axes), *prepared)), strict=True))
    if dim <= _SHORT_VECTOR:
        # With each coordinate contiguous, the sums over short vectors vectorize.
        x = x.movedim(-1, 0).contiguous().movedim(0, -1)
    total = None
    for layer in reversed(layers) if to_uniform else layers:
        x, log_det = _apply_layer(x, layer[0], layer[1:], kind, to_uniform)
        total = log_det if total is None else total + log_det
    assert total is not None
    return x.contiguous(), total
