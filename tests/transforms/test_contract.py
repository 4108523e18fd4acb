"""What every transform must do."""

import copy
import pickle

import pytest
import torch
from torch.distributions import ComposeTransform, TransformedDistribution
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import (
    TARGETS,
    TRANSFORMS,
    draw,
    each,
    last_dim,
    loc,
    points,
    slope,
    tangent_jacobian,
    unit,
)


def log_volume(jacobian):
    return torch.linalg.svdvals(jacobian).log().sum()


@each(TRANSFORMS, lambda case: (2, 3, 4, 16))
def test_log_det_is_that_of_the_tangent_jacobian(case, dim):
    transform = case.build(draw(dim))
    for direction in (transform, transform.inv):
        x = points(dim, ())
        y, log_det = direction.forward_and_log_det(x)
        assert abs(log_det - log_volume(tangent_jacobian(direction, x))) < 1e-9
        assert abs(log_det - direction.log_abs_det_jacobian(x, y)) < 1e-9
        assert abs(y.norm() - 1) < 1e-12
        assert_close(direction.inv(y), x, atol=1e-10, rtol=0)


@each({name: case for name, case in TARGETS.items() if name not in ("uniform", "power")})
@pytest.mark.parametrize("side", [1, -1])
def test_values_and_gradients_at_a_pole_are_their_limits(case, dim, side):
    raw = draw(dim).requires_grad_()
    pole, mixing = side * loc(raw).detach(), torch.randn(dim + 1, dtype=torch.float64)

    def results(x):
        x, transport = x.clone().requires_grad_(), ts.MobiusTransport(case.build(raw))
        found = []
        for move in (transport.forward_and_log_det, transport.inverse_and_log_det):
            y, log_det = move(unit(x))
            total = y @ mixing[1:] + log_det * mixing[0]
            found += [y, log_det, *torch.autograd.grad(total, (raw, x), retain_graph=True)]
        return found

    at_pole = results(pole)
    assert_close(at_pole[0], pole, atol=1e-14, rtol=0)
    assert_close(at_pole, results(unit(pole + 1e-9 * points(dim, ()))), atol=1e-5, rtol=1e-6)


@each(TRANSFORMS)
def test_first_and_second_derivatives(case, dim):
    def value(inputs):
        transform, x = case.build(inputs[0]), unit(inputs[1])
        results = (*transform.forward_and_log_det(x), *transform.inverse_and_log_det(x))
        return sum(result.sin().sum() for result in results)

    def derivative(inputs):
        inputs = inputs if inputs.requires_grad else inputs.clone().requires_grad_()
        return (torch.autograd.grad(value(inputs), inputs, create_graph=True)[0] * direction).sum()

    inputs, direction = draw(dim, (2,)), draw(dim, (2,))
    at = inputs.clone().requires_grad_()
    first = derivative(at)
    second = (torch.autograd.grad(first, at)[0] * direction).sum()
    assert_close(first, slope(value, inputs, direction, 1e-6), atol=1e-6, rtol=1e-6)
    assert_close(second, slope(derivative, inputs, direction, 1e-6), atol=1e-5, rtol=1e-5)


@each(TRANSFORMS)
def test_batches_dtype_and_device(case, dim, device):
    raw, x = draw(dim, (2,), torch.float32, device), points(dim, (5, 1), torch.float32, device)
    transform = case.build(raw)
    y, log_det = transform.forward_and_log_det(x)
    assert y.shape == transform.forward_shape(x.shape) == transform.inv.forward_shape(x.shape)
    assert (y.shape, log_det.shape) == ((5, 2, dim), (5, 2))
    assert {(t.dtype, t.device.type) for t in (y, log_det)} == {(torch.float32, device.type)}
    exact = case.build(raw[1].double()).forward_and_log_det(x[:, 0].double())
    assert_close((y[:, 1], log_det[:, 1]), exact, check_dtype=False, atol=1e-5, rtol=0)
    with pytest.raises(ValueError, match="points must have shape"):
        transform(points(dim + 1, ()))


@each(TRANSFORMS)
@pytest.mark.parametrize(("batch", "rows"), [((0,), ()), ((2,), (0, 1)), ((), (0,))], ids=str)
def test_empty_batches(case, dim, batch, rows):
    transform, shape = case.build(draw(dim, batch)), torch.broadcast_shapes(batch, rows)
    for direction in (transform, transform.inv):
        y, log_det = direction.forward_and_log_det(points(dim, rows))
        assert (y.shape, log_det.shape) == ((*shape, dim), shape)


@each(TRANSFORMS, last_dim)
def test_copies_and_the_inverse(case, dim):
    transform, x = case.build(draw(dim)), points(dim, (3,))
    assert transform.inv.inv == transform
    assert len({transform, transform.inv, transform.inv}) == 2
    for original in (transform, transform.inv):
        for clone in (copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
            assert torch.equal(clone(x), original(x))


@each(TRANSFORMS, last_dim)
def test_stock_containers_agree_with_ours_whatever_the_cache_size(case, dim):
    raw, y = draw(dim, (2,)).requires_grad_(), points(dim, (3, 1))
    base = ts.VonMisesFisher(points(dim, ()), 2.0)
    parts = [case.build(raw), TRANSFORMS["conformal"].build(raw.flip(-2))]

    def value_and_gradient(law, y):
        log_prob = law.log_prob(y)
        return log_prob, torch.autograd.grad(log_prob.sum(), raw, retain_graph=True)

    ours = ts.TransportedDistribution(base, parts)
    for cache_size in (0, 1):
        stock = TransformedDistribution(base, [ComposeTransform(parts, cache_size=cache_size)])
        assert stock.batch_shape == (2,)
        for value in (y, stock.sample((3,))):
            assert_close(value_and_gradient(stock, value), value_and_gradient(ours, value))
