"""The first use of a Triton kernel on a device: it must compile, and agree with the plain path."""

import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsphere.fused.fallback import Plain, PlainRun, Runner
from torchsphere.fused.switch import refusals
from torchsphere.sphere.geometry import normalize

_TOLERANCES = {torch.float32: 1e-3, torch.float64: 1e-9}
"""Of a result's norm: far above rounding, and far below what wrong code gives."""

_NO_TRITON = "Triton is not installed"
_trusted: set[tuple[torch.device, Hashable]] = set()
_checking = Lock()


class Trial(NamedTuple):
    """A small problem for one variant, with parameters on the CPU."""

    points: tuple[int, ...]
    """Their shape."""
    parameters: Tensor
    plain: Plain
    kernels: Callable[[Tensor, Tensor], Any]
    parts: Callable[[Tensor], dict[str, Tensor]]
    """Splits the parameters' gradient, so that a large part cannot hide a wrong small one."""


def random_numbers(generator: torch.Generator, itemsize: int, *shape: int) -> Tensor:
    dtype = torch.float32 if itemsize == 4 else torch.float64
    return torch.randn(shape, generator=generator, dtype=dtype, device="cpu")


def relative_error(result: Tensor, truth: Tensor) -> float:
    return float((result - truth).norm() / truth.norm())


def agrees(
    fused: Tensor, plain: Tensor, truth: Tensor, dtype: torch.dtype, floor: float = 0
) -> bool:
    """`truth` is from float64. Where the plain path itself loses digits, so may a kernel."""
    allowed = _TOLERANCES[dtype] * truth.norm() + 10 * (plain - truth).norm() + floor
    return bool((fused - truth).norm() <= allowed)


def is_trusted(
    variant: Hashable, make_trial: Callable[[Any, torch.Generator], Trial], device: torch.device
) -> bool:
    """Check a variant at its first use. One that fails takes the plain path from then on."""
    if (device, variant) in _trusted:
        return True
    # A new thread is free of the caller's inference mode, autocast and saved-tensor hooks.
    with _checking, ThreadPoolExecutor(1) as pool:
        if (str(device), None) in refusals or (str(device), variant) in refusals:
            return False
        fault = pool.submit(_fault, variant, make_trial, device).result()
        if fault is None:
            _trusted.add((device, variant))
            return True
        refusals[str(device), None if fault == _NO_TRITON else variant] = fault
    who = device if fault == _NO_TRITON else f"on {device}, one variant of the layers"
    warnings.warn(f"{who} takes the plain path, which is much slower: {fault}", stacklevel=1)
    return False


def _fault(
    variant: Hashable, make_trial: Callable[[Any, torch.Generator], Trial], device: torch.device
) -> str | None:
    generator = torch.Generator().manual_seed(0)
    trial = make_trial(variant, generator)
    parameters = trial.parameters
    x, y_grad, weights = random_numbers(generator, parameters.element_size(), 3, *trial.points)
    x = normalize(x)

    def results(run: Runner, like: Tensor) -> dict[str, Tensor]:
        y, log_det = run.forward()
        x_grad, grad = run.backward(y_grad.to(like), weights[..., 0].to(like))[:2]
        named = {"image": y, "log-determinant": log_det, "gradient in the points": x_grad}
        named |= {f"gradient in the {name}": part for name, part in trial.parts(grad).items()}
        return {name: result.cpu().double() for name, result in named.items()}

    try:
        run = trial.kernels(there := x.to(device), parameters.to(device))
        # Too few programs for the points, so that each must reuse its scratch memory.
        run.tiling = run.tiling._replace(most_programs=2)
        fused = results(run, there)
    except torch.OutOfMemoryError:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "triton":
            return _NO_TRITON
        cause = (str(error).strip().splitlines() or [""])[-1]
        return f"Triton could not run the kernel ({variant}): {type(error).__name__}: {cause}"

    plain = results(PlainRun(trial.plain, x, parameters), x)
    exact = results(PlainRun(trial.plain, x.double(), parameters.double()), x.double())
    # Some gradients all but vanish, as a high cardioid's does in high dimension, and are rounding.
    floor = 16 * torch.finfo(x.dtype).eps * float(exact["gradient in the points"].norm())
    for name, truth in exact.items():
        if not agrees(fused[name], plain[name], truth, x.dtype, floor):
            return (
                f"the Triton kernel ({variant}) disagrees with the plain path: "
                f"its {name} has a relative error of {relative_error(fused[name], truth):.1e}"
            )
    return None
