"""Every law and transform, for the contract suites. A new one needs one line here.

Each is built from one unconstrained tensor of shape (*batch, 3, dim), so that a test can batch,
move and differentiate it without knowing its parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import pytest
import torch
from scipy.special import roots_legendre
from torch.distributions import constraints

import torchsphere as ts


class OwnWatson(ts.RotationallySymmetric):
    """A target as a user writes one: a log-density and nothing else."""

    arg_constraints = {"concentration": constraints.real}

    def __init__(self, loc, concentration, validate_args=None):
        super().__init__(loc, validate_args=validate_args, concentration=concentration)

    def unnormalized_log_density(self, p, q):
        return self.concentration * (q - p) ** 2


def unit(x):
    return x / x.norm(dim=-1, keepdim=True)


def loc(raw):
    return unit(raw[..., 0, :])


def vector(raw):
    return raw[..., 1, :]


def number(raw, low, high, index=0):
    return low + (high - low) * raw[..., 2, index].sigmoid()


def kappa(raw):
    return number(raw, 0.5, 3, index=1)


def identity(raw):
    return torch.eye(raw.shape[-1], dtype=raw.dtype, device=raw.device)


def outer(x, y):
    return x.unsqueeze(-1) * y.unsqueeze(-2)


def scaling(raw):
    return 0.8 * identity(raw) + outer(vector(raw).tanh(), vector(raw).tanh()) / raw.shape[-1]


def reflection(raw):
    return identity(raw) - 2 * outer(loc(raw), loc(raw))


def spline(raw):
    widths = torch.stack([number(raw, 0.2, 0.4), 1 - number(raw, 0.2, 0.4)], -1)
    slopes = torch.stack([kappa(raw), number(raw, 0.7, 1.5), 1 / kappa(raw)], -1)
    return ts.SphericalSpline(loc(raw), widths, slopes)


def uniform(raw):
    law = ts.SphericalUniform(raw.shape[-1], dtype=raw.dtype, device=raw.device)
    return law.expand(raw.shape[:-2])


@dataclass(frozen=True)
class Case:
    build: Callable
    dims: tuple[int, ...] = (2, 3, 4)
    smooth: bool = True
    """False for a density with kinks or jumps, on which quadrature converges slowly."""


TARGETS = {
    "uniform": Case(uniform),
    "vmf": Case(lambda r: ts.VonMisesFisher(loc(r), kappa(r))),
    "cauchy": Case(lambda r: ts.SphericalCauchy(loc(r), number(r, -0.2, 0.5))),
    "poisson": Case(lambda r: ts.PoissonKernel(loc(r), number(r, 0.1, 0.5))),
    "cardioid-1": Case(lambda r: ts.SphericalCardioid(loc(r), number(r, -0.9, 0.9)), (3, 4)),
    "cardioid-2": Case(lambda r: ts.SphericalCardioid(loc(r), number(r, -0.9, 0.9), 2), (3,)),
    "cardioid-3": Case(lambda r: ts.SphericalCardioid(loc(r), number(r, -0.8, -0.2), 3), (2, 3)),
    "acg": Case(lambda r: ts.AngularCentralGaussian(loc(r), number(r, 0.6, 1.4))),
    "power": Case(lambda r: ts.PowerSpherical(loc(r), 3 + kappa(r)), (3, 4)),
    "watson": Case(lambda r: ts.Watson(loc(r), number(r, 0.5, 3)), (2, 3)),
    "girdle": Case(lambda r: ts.Watson(loc(r), number(r, -3, -0.5)), (4,)),
    "own-target": Case(lambda r: OwnWatson(loc(r), number(r, -1, 3)), (3,)),
    "spline": Case(spline, smooth=False),
    "bump": Case(lambda r: ts.SphericalBump(loc(r), number(r, 0.2, 0.8), 1 + kappa(r))),
}

TRANSFORMS = {
    "conformal": Case(lambda r: ts.ConformalMap(loc(r) * number(r, 0.1, 0.4).unsqueeze(-1))),
    "scaling": Case(
        lambda r: ts.NormalizedScaling(identity(r) + outer(loc(r), unit(vector(r))) / 3)
    ),
    "rotation": Case(lambda r: ts.Rotation(reflection(r))),
    "inverse": Case(lambda r: ts.MobiusTransport(TARGETS["acg"].build(r)).inv),
    **{
        f"to-{name}": Case(lambda r, case=case: ts.MobiusTransport(case.build(r)), case.dims)
        for name, case in TARGETS.items()
    },
}

LAWS = {
    **TARGETS,
    "mobius-vmf": Case(lambda r: ts.MobiusVonMisesFisher(loc(r), kappa(r), vector(r).tanh() / 6)),
    "isotropic-scaled-vmf": Case(
        lambda r: ts.IsotropicScaledVonMisesFisher(loc(r), kappa(r), number(r, 0.7, 1.3)), (3, 4)
    ),
    "two-axis-scaled-vmf": Case(
        lambda r: ts.IsotropicScaledVonMisesFisher(
            loc(r), kappa(r), number(r, 0.7, 1.3), unit(vector(r))
        ),
        (3,),
    ),
    "poisson-vmf": Case(
        lambda r: ts.TransportedVonMisesFisher(
            loc(r), kappa(r), ts.PoissonKernel(unit(vector(r)), number(r, 0.1, 0.4))
        ),
        (2, 3),
    ),
    "kent": Case(lambda r: ts.Kent(loc(r), kappa(r), number(r, 0.5, 3), vector(r)), (3,)),
    "bingham": Case(lambda r: ts.Bingham(2 * outer(loc(r), vector(r)) + reflection(r))),
    "skew-vmf": Case(lambda r: ts.SkewVonMisesFisher(loc(r), kappa(r), vector(r))),
    "scaled-vmf": Case(lambda r: ts.ScaledVonMisesFisher(loc(r), kappa(r), scaling(r))),
    "tangent-vmf": Case(
        lambda r: ts.TangentVonMisesFisher(loc(r), kappa(r), vector(r)), (3, 4), smooth=False
    ),
    "transported": Case(
        lambda r: ts.TransportedDistribution(
            uniform(r), [TRANSFORMS[name].build(r) for name in ("conformal", "scaling", "to-acg")]
        ),
        (3,),
    ),
}


def each(cases, dims=None):
    """Parametrize a test over `case` and `dim`: a case's own, or those that `dims` gives it."""
    values = [
        pytest.param(case, dim, id=f"{name}-{dim}")
        for name, case in cases.items()
        for dim in (dims(case) if dims else case.dims)
    ]
    return pytest.mark.parametrize(("case", "dim"), values)


def last_dim(case):
    return case.dims[-1:]


def draw(dim, batch=(), dtype=torch.float64, device="cpu"):
    return torch.randn(*batch, 3, dim, dtype=dtype, device=device)


def points(dim, shape, dtype=torch.float64, device="cpu"):
    return unit(torch.randn(*shape, dim, dtype=dtype, device=device))


@cache
def sphere_rule(dim, size=32):
    """Nodes and weights for surface measure: Gauss–Legendre in each polar angle."""
    if dim == 2:
        angle = (torch.arange(2 * size, dtype=torch.float64) + 0.5) * math.pi / size
        return torch.stack([angle.cos(), angle.sin()], -1), torch.full_like(angle, math.pi / size)
    nodes, weights = (torch.tensor(array) for array in roots_legendre(size))
    angle = (nodes[:, None, None] + 1) * math.pi / 2
    inner, inner_weights = sphere_rule(dim - 1, size)
    x = torch.cat([angle.cos().expand(-1, len(inner), 1), angle.sin() * inner], -1)
    weights = weights[:, None] * math.pi / 2 * angle[..., 0].sin() ** (dim - 2) * inner_weights
    return x.flatten(0, 1), weights.flatten()


def tangent_jacobian(function, x):
    """The Jacobian of a map of the sphere at the point x, on an orthonormal tangent basis."""
    basis = torch.linalg.svd(x.unsqueeze(0)).Vh[1:]
    return torch.autograd.functional.jacobian(function, x, vectorize=True) @ basis.T


def slope(function, at, direction, step=1e-5):
    """A central difference."""
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)
