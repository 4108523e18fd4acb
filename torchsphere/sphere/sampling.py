"""The draws that the samplers are built from: uniform directions and indices, and their seeds."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor

from torchsphere.sphere.geometry import assemble, normalize


def sample_directions(shape: torch.Size, dim: int, like: Tensor) -> Tensor:
    """Uniform unit vectors of length `dim` ≥ 1, with the dtype and device of `like`."""
    if dim > 2:
        return normalize(torch.randn((*shape, dim), dtype=like.dtype, device=like.device))
    # In float32, one or two normal draws would too often be exactly zero.
    angle = _sample_azimuth(shape, like)
    if dim == 1:
        return 1 - 2 * (angle < math.pi).to(like.dtype).unsqueeze(-1)
    return torch.stack([angle.cos(), angle.sin()], -1)


def sample_on_parallel(axis: Tensor, cosine: Tensor, sine: Tensor) -> Tensor:
    """Points at the given angles to `axis`, in uniform tangent directions."""
    if torch.compiler.is_compiling() or axis.shape != (3,) or cosine.numel() < 4096:
        across = sample_directions(cosine.shape, axis.shape[-1] - 1, axis)
        return assemble(axis, cosine, sine.unsqueeze(-1) * across)
    # The same points a coordinate at a time, because torch is slow along a last dimension of 3.
    # Working in place matters too: fresh memory costs more here than the arithmetic.
    identity = torch.eye(3, dtype=axis.dtype, device=axis.device)
    frame = assemble(axis, identity[0], identity[:, 1:]).T
    azimuth = _sample_azimuth(cosine.shape, axis)
    first, second = azimuth.cos().mul_(sine), azimuth.sin_().mul_(sine)
    coordinates = [(cosine * a).addcmul_(first, b).addcmul_(second, c) for a, b, c in frame]
    return torch.stack(coordinates, -1)


def sample_indices(shape: Sequence[int], shares: Tensor) -> Tensor:
    """Indices drawn with probabilities `shares`. Unlike `torch.multinomial`, it can draw none."""
    draws = torch.rand(torch.Size(shape), dtype=shares.dtype, device=shares.device)
    return torch.bucketize(draws, shares.cumsum(0)[:-1])


@contextmanager
def seeded(seed: int, device: torch.device | str = "cpu") -> Iterator[None]:
    """Draw from `seed` on the CPU and on `device`, and leave the caller's streams where they were.

    No other device is touched, whereas `torch.manual_seed` and a bare `fork_rng` reach every GPU.
    """
    device = torch.device(device)
    others = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(others, device_type=device.type):
        torch.default_generator.manual_seed(seed)
        if others:
            state = torch.Generator(device).manual_seed(seed).get_state()
            torch.get_device_module(device).set_rng_state(state, device)
        yield


def _sample_azimuth(shape: torch.Size, like: Tensor) -> Tensor:
    return torch.rand(shape, dtype=like.dtype, device=like.device).mul_(2 * math.pi)
