"""Sampling speed against SciPy and the power-spherical package, and memory against dimension.

Run `python -m experiments.benchmark_laws` on an idle machine, with the `benchmark` extra.
"""

from collections.abc import Iterator
from typing import Any

import torch
from scipy import stats
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchsphere as ts
from experiments.measuring import Call, best_times, table

CONCENTRATION = 50.0


def against_scipy(dim: int, size: int, dtype: torch.dtype) -> tuple[str, Call, str, Call]:
    loc = ts.SphericalUniform(dim, dtype=torch.float64).sample()
    ours = ts.VonMisesFisher(loc.to(dtype), CONCENTRATION)
    theirs = stats.vonmises_fisher(loc.numpy(), CONCENTRATION, seed=0)
    name = f"vMF `sample`, dim {dim}, {size:,} points, {str(dtype).removeprefix('torch.')}"
    return name, lambda: ours.sample((size,)), "SciPy, float64", lambda: theirs.rvs(size)


def against_power_spherical(size: int) -> Iterator[tuple[str, Call, str, Call]]:
    from power_spherical import PowerSpherical

    loc, other = ts.SphericalUniform(3).sample((2,)).requires_grad_()
    kappa, rho = (torch.tensor(value, requires_grad=True) for value in (CONCENTRATION, 0.8))
    theirs = PowerSpherical(loc, kappa)
    laws = {
        "Cauchy": ts.SphericalCauchy(loc, rho),
        "Möbius–vMF": ts.MobiusVonMisesFisher(loc, kappa, other / 2),
    }
    for name, law in laws.items():
        yield (
            f"{name} `rsample`, dim 3, {size:,} points, float32",
            lambda law=law: law.rsample((size,)),
            "power-spherical",
            lambda: theirs.rsample((size,)),
        )


class AllocationCounter(TorchDispatchMode):
    """Adds up the bytes of every tensor that an operator returns, which bounds the peak."""

    total = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if not func.is_view:
            self.total += sum(t.nbytes for t in tree_leaves(result) if isinstance(t, torch.Tensor))
        return result


def allocated_bytes(dim: int, size: int = 64) -> int:
    """For drawing from a Möbius–vMF law, scoring the draws and differentiating."""
    loc, other = ts.SphericalUniform(dim).sample((2,)).requires_grad_()
    with AllocationCounter() as counter:
        law = ts.MobiusVonMisesFisher(loc, CONCENTRATION, other / 2)
        law.log_prob(law.rsample((size,))).sum().backward()
    return counter.total


def main(size: int = 100_000, repeats: int = 9, rivals: bool = True) -> None:
    """`rivals=False` leaves out power-spherical, which the tests do not install."""
    rows = [
        against_scipy(dim, count, dtype)
        for dim, count in ((3, size), (768, size // 50))
        for dtype in (torch.float64, torch.float32)
    ]
    if rivals:
        rows += [*against_power_spherical(size), *against_power_spherical(size // 100)]
    lines = []
    for task, our_call, rival, their_call in rows:
        ours, theirs = best_times([our_call, their_call], repeats)
        times = f"{ours * 1e3:.2f} ms", rival, f"{theirs * 1e3:.2f} ms"
        lines.append((task, *times, f"{theirs / ours:.1f}×"))
    print(table(["task", "torchsphere", "against", "its time", "speed-up"], lines))

    sizes = [(dim, f"{allocated_bytes(dim) / (64 * dim):.0f}") for dim in (1024, 4096, 16_384)]
    print(table(["dim", "bytes allocated for each coordinate of a draw"], sizes))


if __name__ == "__main__":
    main()
