"""A test of whether points could have come from a law."""

import math
from typing import NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.distributions import Distribution, Transform

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.distributions.transported import TransportedDistribution
from torchsphere.distributions.uniform import SphericalUniform
from torchsphere.inference.evaluation import Evaluator, LawLike, on_cpu, seeded, unit_vectors
from torchsphere.inference.fitting import fit_observations
from torchsphere.inference.observations import Observations
from torchsphere.inference.result import FitResult
from torchsphere.sphere.geometry import normalize
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.transforms.transport import MobiusTransport

_DIRECTIONS = 32
_LEAST_REFERENCE, _REFERENCE_PER_POINT, _MOST_REFERENCE = 2000, 10, 200_000
_MOST_SIMULATIONS = 1_000_000


class GoodnessOfFit(NamedTuple):
    statistic: float
    p_value: float
    """Small where the law does not fit. It is never below 1/(simulations + 1)."""
    transported: Tensor | None
    """The points carried back to the uniform law, or None if the law has no such transport."""


@on_cpu()
def goodness_of_fit(
    model: LawLike,
    points: Tensor | ArrayLike,
    *,
    held_out: bool,
    simulations: int = 199,
    seed: int = 0,
) -> GoodnessOfFit:
    """Carry `points` back to the uniform law, and test by simulation that they are uniform.

    The statistic adds two Anderson–Darling distances: the mean over 32 projections of the
    transported points, and that of the points' log-densities. A law that is not a transport of
    the uniform is undone as far as its base, and the points are compared with draws from that.

    Args:
        model: a law, a flow or a fit.
        points: unit vectors, `[n, dim]`.
        held_out: True if the model has not seen the points. False if it is the `fit` to them,
            which is then repeated on each simulated sample: a parametric bootstrap.
    """
    limits.require_count("simulations", simulations, 1, _MOST_SIMULATIONS)
    law = Evaluator(model)
    x = unit_vectors(points, law.dim)
    own = isinstance(model, FitResult) and _was_fitted_to(model, law, x)
    # The uniform law learns nothing from any points, so either kind of test is right for it.
    if held_out and own and not isinstance(law.law, SphericalUniform):
        raise InputError("these are the points that the model was fitted to: set held_out=False")
    if not held_out and not own:
        raise InputError(
            "the bootstrap needs the result of `fit` and the same points, without weights: "
            "test anything else on points it has not seen, with held_out=True"
        )

    with seeded(seed):
        directions = normalize(torch.randn(_DIRECTIONS, law.dim, dtype=torch.float64))
        distance = _Distance(law, directions, len(x))
        observed, as_far = distance(x), 0
        for _ in range(simulations):
            draws, own_distance = law.sample(len(x)), distance
            if isinstance(model, FitResult) and not held_out:
                refit = fit_observations(Observations(draws, draws.new_ones(len(x))), model.model)
                own_distance = _Distance(Evaluator(refit), directions, len(x))
            as_far += own_distance(draws) >= observed
    transported = distance.undo(x) if isinstance(distance.base, SphericalUniform) else None
    return GoodnessOfFit(observed, (as_far + 1) / (simulations + 1), transported)


def _was_fitted_to(result: FitResult, law: Evaluator, x: Tensor) -> bool:
    # The tolerance allows for points that were rounded to float32 on the way.
    height = float(law.log_prob(x).sum())
    return result.n_points == len(x) and math.isclose(height, result.log_likelihood, abs_tol=1e-4)


class _Distance:
    """The statistic for samples of `count` points from one law."""

    def __init__(self, law: Evaluator, directions: Tensor, count: int) -> None:
        self.law, self.directions = law, directions
        self.base, self.inverses = _unwind(law.law)
        size = min(max(_LEAST_REFERENCE, _REFERENCE_PER_POINT * count), _MOST_REFERENCE)
        self.reference = self._features(law.sample(size))

    def undo(self, x: Tensor) -> Tensor:
        for inverse in self.inverses:
            x = normalize(self.law.apply(inverse, x))
        return x

    def __call__(self, x: Tensor) -> float:
        features, n = self._features(x), len(x)
        below, above = (
            torch.searchsorted(self.reference, features, right=r) for r in (False, True)
        )
        levels = (below + above + 1).double() / (2 * self.reference.shape[1] + 2)
        odd = 2 * torch.arange(n, dtype=torch.float64) + 1
        distances = -n - (levels.log() + (-levels.flip(-1)).log1p()) @ odd / n
        constant = self.reference[0, 0] == self.reference[0, -1]
        return float(distances[1:].mean() + (0.0 if constant else distances[0]))

    def _features(self, x: Tensor) -> Tensor:
        """Sorted rows: the log-densities, then each projection."""
        rows = torch.cat([self.law.log_prob(x).unsqueeze(0), self.directions @ self.undo(x).T])
        return rows.sort().values


def _unwind(law: Distribution) -> tuple[Distribution, list[Transform]]:
    """The simplest law that `law` is a transport of, and the maps that lead back to it."""
    inverses = []
    while isinstance(law, TransportedDistribution):
        inverses += [transform.inv for transform in reversed(law.transforms)]
        law = law.base_dist
    if isinstance(law, RotationallySymmetric):
        return SphericalUniform(law.dim), [*inverses, MobiusTransport(law).inv]
    return law, inverses
