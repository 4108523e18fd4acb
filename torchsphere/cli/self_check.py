"""Typical flows on a device, through its kernels and through the plain path."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import NamedTuple

import torch
from torch import Tensor

from torchsphere.fused.switch import obstacle, refusals, set_fused
from torchsphere.fused.trust import agrees, relative_error
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.sphere.geometry import normalize
from torchsphere.support.errors import InputError

_LAYERS, _BATCH, _REPEATS = 64, 1024, 3


class Comparison(NamedTuple):
    name: str
    error: float
    """Against the plain path in float64: the larger of the log-densities' and the gradient's."""
    fused: float
    plain: float
    """Both in seconds."""
    fault: str


def versions() -> str:
    triton = f"Triton {import_module('triton').__version__}" if find_spec("triton") else "no Triton"
    return f"torch {torch.__version__}, llvmlite {version('llvmlite')}, {triton}"


def find_devices(names: Sequence[str] | None) -> list[torch.device]:
    present = ["cpu", *(f"cuda:{k}" for k in range(torch.cuda.device_count()))]
    present += ["mps"] if torch.backends.mps.is_available() else []
    chosen = []
    for name in names or present:
        if not (matches := [known for known in present if name in (known, known.split(":")[0])]):
            raise InputError(f"there is no device {name!r} here, only {', '.join(present)}")
        chosen += matches
    return [torch.device(name) for name in chosen]


def describe(device: torch.device) -> str:
    if device.type == "cuda":
        return f"{device}: {torch.cuda.get_device_name(device)}"
    return f"cpu: threads {torch.get_num_threads()}" if device.type == "cpu" else str(device)


def compare(device: torch.device, small: bool = False) -> Iterator[Comparison]:
    """In float32. `small` is for Triton's interpreter."""
    n, batch = (2, 64) if small else (_LAYERS, _BATCH)
    models = {
        f"{n} splines": SphereFlow(3, n),
        f"{n} local passes": SphereFlow(3, [("local", n)]),
        f"{n} vmf and acg, with a context": SphereFlow(3, ["vmf", "acg"] * (n // 2), context=4),
        f"{n} acg, dim 256": SphereFlow(256, [("acg", n)]),
    }
    random = partial(torch.randn, generator=torch.Generator().manual_seed(0))
    for name, flow in models.items():
        for parameter in flow.float().parameters():
            parameter.data += 0.05 * random(parameter.shape)
        x = normalize(random(batch, flow.dim)).float().to(device)
        context = random(batch, flow.context).to(x) if flow.context else None
        step = partial(_results, flow.to(device), x, context)
        refused_before = len(refusals)
        ours, fused = _timed(step)
        refusal = obstacle(device, flow.dim) or len(refusals) > refused_before
        with set_fused(False):
            theirs, plain = _timed(step)
            context = None if context is None else context.cpu().double()
            exact = _results(flow.cpu().double(), x.cpu().double(), context)
        error = max(map(relative_error, ours, exact))
        fault = "" if all(map(partial(agrees, dtype=x.dtype), ours, theirs, exact)) else "DISAGREES"
        yield Comparison(name, error, fused, plain, "TOOK THE PLAIN PATH" if refusal else fault)


def _results(flow: SphereFlow, x: Tensor, context: Tensor | None) -> list[Tensor]:
    log_prob = flow(context).log_prob(x)
    grads = torch.autograd.grad(log_prob.mean(), list(flow.parameters()))
    # The copies also wait for the device.
    return [log_prob.detach().cpu(), torch.cat([grad.flatten() for grad in grads]).cpu()]


def _timed(step: Callable[[], list[Tensor]]) -> tuple[list[Tensor], float]:
    """The shortest time is not that of the first call, which compiles."""
    seconds = []
    for _ in range(_REPEATS):
        start = time.perf_counter()
        results = step()
        seconds.append(time.perf_counter() - start)
    return results, min(seconds)
