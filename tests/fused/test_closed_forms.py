"""The fused layers against what shares no code with them: the laws' own transports, and mpmath."""

import mpmath
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.fused.checks import problem, values_and_gradients
from torchsphere.formulas.kinds import KINDS
from torchsphere.formulas.plain import plain_stack
from torchsphere.fused.layout import pack
from torchsphere.fused.ops import fused_stack
from torchsphere.sphere.geometry import normalize

DENSITIES = {
    "acg": lambda t, scale: (t**2 + (1 - t**2) / scale**2) ** -1.5,
    "cardioid": lambda t, gamma: 1 + gamma * t,
    "cardioid-2": lambda t, gamma: 1 + gamma * mpmath.legendre(2, t),
    "cardioid-7": lambda t, gamma: 1 + gamma * mpmath.legendre(7, t),
    "cauchy": lambda t, rho: (1 + rho**2 - 2 * rho * t) ** -2,
    "poisson": lambda t, r: (1 + r**2 - 2 * r * t) ** -1.5,
    "power": lambda t, kappa: (1 + t) ** kappa,
    "vmf": lambda t, kappa: mpmath.exp(kappa * t),
}
ON_THE_SPHERE = [(k, way) for k in DENSITIES for way in (True, False)]


def by_the_law(x, parameters, kind, to_uniform):
    dim = x.shape[-1]
    axis, shape = parameters[..., 0, :].split([dim, parameters.shape[-1] - dim], -1)
    law = KINDS[kind].law(normalize(axis), *KINDS[kind].arguments(shape, dim))
    transport = ts.MobiusTransport(law)
    return transport.inverse_and_log_det(x) if to_uniform else transport.forward_and_log_det(x)


def about_the_third_axis(shapes):
    return torch.nn.functional.pad(shapes[..., None, None], (3, 0)) + torch.eye(4)[2]


@pytest.mark.parametrize("to_uniform", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_formulas_are_the_laws_transports(kind, to_uniform):
    for dim in (2, 3, 9):
        arguments = (*problem(kind, dim, (20,), (20,), layers=1), kind, to_uniform)
        # Off the sphere the two differ, so the gradient in x is taken along it.
        ours, theirs = (
            values_and_gradients(lambda x, *rest, move=move: move(normalize(x), *rest), *arguments)
            for move in (plain_stack, by_the_law)
        )
        assert_close(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("kind", "to_uniform"), ON_THE_SPHERE)
def test_masses_and_densities_equal_those_of_mpmath(kind, to_uniform):
    x, layer = problem(kind, 3, (3,), layers=1)
    layer[0, :3] = torch.eye(3)[2]
    y, log_det = plain_stack(x, layer, kind, to_uniform)
    argument = float(KINDS[kind].arguments(layer[0, 3:], 3)[0])

    def density(t):
        return DENSITIES[kind](t, argument)

    total, (data, uniform) = mpmath.quad(density, [-1, 0, 1]), (x, y) if to_uniform else (y, x)
    for t, u, ours in zip(data[:, 2].tolist(), uniform[:, 2].tolist(), log_det, strict=True):
        assert (1 + u) / 2 == pytest.approx(float(mpmath.quad(density, [-1, t]) / total), abs=1e-12)
        expected = float(mpmath.log(2 * density(t) / total))
        assert float(ours if to_uniform else -ours) == pytest.approx(expected, abs=1e-12)


def assert_as_accurate_as_the_law(x, layers, kind, to_uniform, **where):
    y, log_det, *grads = values_and_gradients(fused_stack, x, layers, kind, to_uniform, **where)
    assert all(result.isfinite().all() for result in (y, *grads))

    exact = by_the_law(normalize(x.double()), layers.double(), kind, to_uniform)
    theirs = by_the_law(x, layers, kind, to_uniform)
    assert torch.equal(log_det.isfinite(), exact[1].isfinite())

    def worst_errors(image, log_det):
        """For each layer."""
        relative = (log_det - exact[1]).abs() / (1 + exact[1].abs())
        return torch.stack([(image - exact[0]).norm(dim=-1), relative.nan_to_num(0, 0)]).amax(1)

    rounding = 8 * torch.finfo(torch.float32).eps
    assert (worst_errors(y, log_det) <= 4 * worst_errors(*theirs) + rounding).all()


@pytest.mark.slow_if(lambda kind, backend: backend == "triton" and kind not in ("cauchy", "vmf"))
@pytest.mark.slow_if(lambda kind, to_uniform: (kind, to_uniform) == ("cardioid-7", False))
@pytest.mark.parametrize(("kind", "to_uniform"), ON_THE_SPHERE)
def test_float32_keeps_the_laws_accuracy_at_poles_and_extremes(kind, to_uniform, backend):
    angles = torch.cat([torch.zeros(1), torch.logspace(-6, 0.15, 10)]).double()
    north = torch.stack([0.6 * angles.sin(), 0.8 * angles.sin(), angles.cos()], -1)
    x = torch.cat([north, -north]).float().unsqueeze(1)
    layers = about_the_third_axis(torch.tensor([-100.0, -9, -2, 0, 3, 7, 12, 100]))
    assert_as_accurate_as_the_law(x, layers, kind, to_uniform, device=backend)


def test_runs_of_one_kind_need_no_mixed_kernel():
    first, second = torch.rand(2, 3, 4)
    layers, kind = pack([(first, "vmf"), (second, "vmf")])
    assert (layers.shape, kind) == ((6, 4), "vmf")
