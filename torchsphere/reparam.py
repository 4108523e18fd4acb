"""A Pyro reparametrizer that lets inference in Euclidean space sample a direction."""

import math
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro.infer.reparam.reparam import Reparam

from torchsphere.distributions.base import SphericalDistribution
from torchsphere.errors import InputError


class SphereReparam(Reparam):
    """Replace a latent direction x by a vector v with x = v/‖v‖, for `AutoNormal` or NUTS.

    The site `{name}_vector` holds v. Its length is independent of x and log-normal with standard
    deviation `spread` in the log, which keeps v away from the origin, where its direction is
    singular. The law of x is unchanged whatever the spread.
    """

    def __init__(self, spread: float = 0.1) -> None:
        if not spread > 0:
            raise InputError(f"spread must be positive, not {spread}")
        self.spread = spread

    def apply(self, msg: Any) -> Any:
        name, value = msg["name"], msg["value"]
        if msg["is_observed"]:
            return {"fn": msg["fn"], "value": value, "is_observed": True}
        law, event_dim = self._unwrap(msg["fn"])
        if not isinstance(law, SphericalDistribution):
            raise InputError(f"SphereReparam needs a law on the sphere, not {type(law).__name__}")
        # A value that is given but not observed is a starting point, and serves as its own vector.
        vector = pyro.sample(
            f"{name}_vector",
            self._wrap(_Shell(law, self.spread), event_dim),
            obs=value,
            infer={"is_observed": False},
        )
        if value is None:
            value = vector / torch.linalg.vector_norm(vector, dim=-1, keepdim=True)
        site = dist.Delta(value, event_dim=event_dim).mask(False)
        return {"fn": site, "value": value, "is_observed": True}


class _Shell(dist.TorchDistribution):
    """The law of a direction from `law` times a log-normal length."""

    arg_constraints: dict[str, Any] = {}
    support = dist.constraints.real_vector

    def __init__(self, law: SphericalDistribution, spread: float) -> None:
        self.law, self.spread, self.has_rsample = law, spread, law.has_rsample
        super().__init__(law.batch_shape, law.event_shape, validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "_Shell":
        return _Shell(self.law.expand(batch_shape), self.spread)

    def sample(self, sample_shape: Any = ()) -> torch.Tensor:
        return self._lengthen(self.law.sample(sample_shape))

    def rsample(self, sample_shape: Any = ()) -> torch.Tensor:
        return self._lengthen(self.law.rsample(sample_shape))

    def log_prob(self, value: torch.Tensor) -> torch.Tensor:
        # An optimizer may start at the origin, and a diverging trajectory may overflow.
        length = torch.linalg.vector_norm(value, dim=-1)
        usable = (length > 1e-15) & length.isfinite()
        value = torch.where(usable.unsqueeze(-1), value, 1.0)
        length = torch.linalg.vector_norm(value, dim=-1)
        log_length = length.log()
        radial = -((log_length / self.spread) ** 2 + math.log(2 * math.pi * self.spread**2)) / 2
        angular = self.law.log_prob(value / length.unsqueeze(-1))
        return torch.where(usable, angular + radial - self.law.dim * log_length, -math.inf)

    def _lengthen(self, x: torch.Tensor) -> torch.Tensor:
        return x * (self.spread * torch.randn_like(x[..., :1])).exp()
