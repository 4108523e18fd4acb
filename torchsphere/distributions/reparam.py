"""A Pyro reparametrizer that lets inference in Euclidean space sample a direction."""

import math
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions.util import sum_rightmost
from pyro.infer.reparam.reparam import Reparam
from torch import Tensor

from torchsphere.sphere.constraints import Product, sphere
from torchsphere.support.errors import InputError


class SphereReparam(Reparam):
    r"""A Pyro reparametrizer that lets `AutoNormal` or NUTS infer a latent direction.

    .. math:: v = r x, \qquad \log r \sim \mathcal{N}(0, \sigma^2)

    The direction x is replaced by the unconstrained vector v, at the site `{name}_vector`. The
    random length r keeps v away from the origin, where it has no direction, and leaves the
    distribution of x unchanged. In a product each sphere gets its own length, and real factors
    stay as they are.

    Args:
        spread: The standard deviation σ of the log of the length.

    Example:
        >>> import pyro
        >>> @pyro.poutine.reparam(config={"direction": ts.SphereReparam()})
        ... def model():
        ...     return pyro.sample("direction", ts.SphericalUniform(3))
        >>> guide = pyro.infer.autoguide.AutoNormal(model)
        >>> guide()["direction_vector"].shape
        torch.Size([3])
    """

    def __init__(self, spread: float = 0.1) -> None:
        if not spread > 0:
            raise InputError(f"spread must be positive, not {spread}")
        self.spread = spread

    def apply(self, msg: Any) -> Any:
        name, value = msg["name"], msg["value"]
        if msg["is_observed"]:
            return {"fn": msg["fn"], "value": value, "is_observed": True}
        shell = _Shell(msg["fn"], self.spread)
        # A value that is given but not observed is a starting point, and serves as its own vector.
        vector = pyro.sample(f"{name}_vector", shell, obs=value, infer={"is_observed": False})
        if value is None:
            value = shell.product.project(vector)
        site = dist.Delta(value, event_dim=shell.event_dim).mask(False)
        return {"fn": site, "value": value, "is_observed": True}


class _Shell(dist.TorchDistribution):
    """The distribution of a direction from `law` times a log-normal length.

    Masking `law` does not mask the length's density, so the vector's density still integrates.
    """

    arg_constraints: dict[str, Any] = {}

    def __init__(self, law: Any, spread: float) -> None:
        # Pyro's masks, plates and `to_event` wrap the law, but pass its support on.
        support = law.support
        while isinstance(support, dist.constraints.independent):
            support = support.base_constraint
        if support is not sphere and not isinstance(support, Product):
            name = type(getattr(law, "base_dist", law)).__name__
            raise InputError(f"SphereReparam needs a law on the sphere, not {name}")
        self.product = support if isinstance(support, Product) else Product(law.event_shape[-1:])
        self.law, self.spread, self.has_rsample = law, spread, law.has_rsample
        super().__init__(law.batch_shape, law.event_shape, validate_args=False)

    @property
    def support(self) -> Any:
        return dist.constraints.independent(dist.constraints.real, self.event_dim)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "_Shell":
        return _Shell(self.law.expand(batch_shape), self.spread)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return self._lengthen(self.law.sample(sample_shape))

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        return self._lengthen(self.law.rsample(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        parts, radials = zip(*map(self._polar, self.product.split(value)), strict=True)
        radial = sum_rightmost(torch.stack(radials).sum(0), self.event_dim - 1)
        return self.law.log_prob(torch.cat(parts, -1)) + radial

    def _polar(self, vector: Tensor) -> tuple[Tensor, Tensor]:
        """Return one factor's direction, and the term that its length adds to the log-density."""
        if vector.shape[-1] == 1:
            usable = vector.isfinite()
            nothing = torch.zeros_like(vector).masked_fill(~usable, -math.inf)
            return torch.where(usable, vector, 0.0), nothing[..., 0]
        # An optimizer may start at the origin, and a diverging trajectory may overflow.
        length = torch.linalg.vector_norm(vector, dim=-1)
        usable = (length > 1e-15) & length.isfinite()
        vector = torch.where(usable.unsqueeze(-1), vector, 1.0)
        length = torch.linalg.vector_norm(vector, dim=-1)
        log_length = length.log()
        radial = -((log_length / self.spread) ** 2 + math.log(2 * math.pi * self.spread**2)) / 2
        radial = torch.where(usable, radial - vector.shape[-1] * log_length, -math.inf)
        return vector / length.unsqueeze(-1), radial

    def _lengthen(self, value: Tensor) -> Tensor:
        parts = [
            x if x.shape[-1] == 1 else x * (self.spread * torch.randn_like(x[..., :1])).exp()
            for x in self.product.split(value)
        ]
        return torch.cat(parts, -1)
