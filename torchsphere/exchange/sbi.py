"""Our heads as the density estimator of the sbi package."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from torchsphere.models.base import SphereModel
from torchsphere.models.flows.head import SphereHead
from torchsphere.models.products.flow import ProductFlow
from torchsphere.sphere.constraints import Product, sphere
from torchsphere.support.errors import InputError


def sbi_estimator(
    prior: Distribution,
    embedding: nn.Module | None = None,
    antipodal: bool | Sequence[int] = False,
) -> Callable[[Tensor, Tensor], Any]:
    r"""Return the `density_estimator` for sbi's `NPE`: a flow head on the prior's support.

    .. math:: q(\theta \mid x) = \mathrm{head}(\mathrm{embedding}(x))(\theta)

    That is a `SphereHead`, or a `ProductFlow` with `head=True` and the prior's bounds, so no mass
    leaks out of the prior. The estimator that sbi trains has the method `law(x)`, which gives
    this library's distribution for one observation or a batch. It needs `pip install sbi`.

    Args:
        prior: A distribution on a sphere, or an `IndependentProduct`.
        embedding: A network from standardized observations to features, which is trained with
            the head. By default the features are the observation's own numbers.
        antipodal: Whether x and −x are the same, or the positions of the factors where they are.

    Example:
        >>> prior = ts.SphericalUniform(3)
        >>> build = ts.sbi_estimator(prior)  # for NPE(prior, density_estimator=build)
        >>> theta = prior.sample((100,))
        >>> x = theta + 0.1 * torch.randn(100, 3)
        >>> build(theta, x).law(x[:5]).batch_shape
        torch.Size([5])
    """
    support = getattr(prior, "support", None)
    if not isinstance(support, type(sphere) | Product):
        raise InputError(
            "the prior must be one of our distributions on a sphere, or a ts.IndependentProduct, "
            f"not a {type(prior).__name__}"
        )
    if not isinstance(embedding, nn.Module | None):
        raise InputError(f"embedding must be a module, not {type(embedding).__name__}")
    try:
        import sbi  # noqa: F401
    except ImportError:
        raise InputError("sbi_estimator needs a package: pip install sbi") from None
    return partial(_build, prior, embedding, antipodal)


@torch.no_grad()
def _build(
    prior: Any, embedding: nn.Module | None, antipodal: Any, theta: Tensor, x: Tensor
) -> Any:
    from sbi.utils.sbiutils import standardizing_net

    from torchsphere.exchange.sbi_head import HeadEstimator

    network: nn.Module = nn.Identity()
    if embedding is None:
        features = x.reshape(len(x), -1)
    else:
        # A copy, because sbi builds again for `retrain_from_scratch`.
        network = nn.Sequential(standardizing_net(x), deepcopy(embedding).cpu())
        # The scale of features that learn will not last, so the head starts at unit scale.
        features = torch.randn(len(x), network(x[:2])[0].numel())
    head: SphereModel
    if isinstance(prior.support, Product):
        head = ProductFlow(prior.support.written, features.shape[1], antipodal=antipodal, head=True)
    else:
        head = SphereHead(prior.event_shape[0], features.shape[1], antipodal)
    return HeadEstimator(head.initialize(theta, features), network, x.shape[1:])
