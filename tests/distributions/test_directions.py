import pytest
import torch
from torch.distributions import Normal
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import OwnWatson, unit

# Two coordinates tie and one is zero, so that noise would flip the usual rules for a sign.
AXIS = unit(torch.tensor([1.0, -1.0, 0.0]))


def points():
    return ts.Watson(AXIS, 30.0).sample((400,))


AXIAL = {
    "watson": lambda: ts.Watson(-AXIS, 10.0),
    "own": lambda: OwnWatson(-AXIS, 10.0),
    "acg": lambda: ts.AngularCentralGaussian(-AXIS, 0.3),
    "bingham": lambda: ts.Bingham(8 * torch.outer(AXIS, AXIS)),
    "rotated": lambda: ts.TransportedDistribution(
        ts.Watson(AXIS.flip(0), 10.0), ts.Rotation(torch.eye(3).flip(0))
    ),
    "flow": lambda: ts.SphereFlow(3, 2, base="vmf", antipodal=True).initialize(points())(),
    "mixture": lambda: ts.SphereMixture(3, [("vmf", 2)], antipodal=True).initialize(points())(),
    "kernels": lambda: ts.KernelEstimate(3, [10], [1.0], antipodal=True).fit(points())(),
}


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("name", AXIAL)
def test_a_law_of_axes_gives_its_principal_axis_with_the_same_sign_each_time(name):
    law = AXIAL[name]()
    for _ in range(5):
        assert_close(law.mean_direction(1000).float(), AXIS, rtol=0, atol=0.06)


def test_each_member_of_a_batch_is_judged_by_itself():
    law = ts.Kent(-AXIS, torch.tensor([20.0, 0.0]), torch.tensor([1.0, 9.0]), torch.eye(3)[2])
    assert_close(law.mean_direction(), torch.stack([-AXIS, torch.eye(3)[2]]), rtol=0, atol=0.03)


def test_symmetric_laws_are_exact():
    law = ts.SphericalCauchy(AXIS, torch.tensor([1e-4, -0.5]))
    assert_close(law.mean_direction(), torch.stack([AXIS, -AXIS]))
    assert abs(ts.Watson(AXIS, -5.0).mean_direction() @ AXIS) < 1e-6


def test_a_product_treats_each_factor_by_its_kind():
    laws = [ts.VonMisesFisher(-AXIS, 30.0), ts.Watson(AXIS, 30.0), Normal(7.0, 0.3)]
    expected = torch.cat([-AXIS, AXIS, torch.tensor([7.0])])
    assert_close(ts.IndependentProduct(laws).mean_direction(), expected, rtol=0, atol=0.03)

    stretch = ts.NormalizedScaling(torch.eye(3) + 5 * torch.outer(AXIS, AXIS))
    law = ts.ProductFlow(["real", ts.SphereFlow(3, [stretch], antipodal=True)])()
    assert_close(law.mean_direction()[1:], AXIS, rtol=0, atol=0.04)
    assert_close(law.marginal(1, 64).mean_direction(), AXIS, rtol=0, atol=0.04)
