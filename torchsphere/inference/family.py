"""A parametric family, as maximum likelihood sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from torch import Tensor
from torch.distributions import Distribution

from torchsphere.inference.charts import Chart, Move, Parameters
from torchsphere.inference.observations import Observations

MOST_PARAMETERS = 2100
"""The optimizer keeps a square matrix of this side for each start."""


@dataclass(frozen=True)
class Family:
    law: Callable[..., Distribution]
    """Takes the parameters by name, and `validate_args`."""
    charts: Mapping[str, Chart]
    """The parameters, with `loc` first."""
    starts: Callable[[Observations], Parameters]
    """Starting values of shape `[starts, alternatives, ...]`; each start takes its best one."""
    least_dim: int = 2
    only_dim: int | None = None
    smooth: bool = True
    """False for the tangent law, whose likelihood jumps where `loc` crosses a data point."""

    def sizes(self, dim: int) -> list[int]:
        return [chart.size(dim) for chart in self.charts.values()]

    def n_parameters(self, dim: int) -> int:
        return sum(self.sizes(dim))

    def least_points(self, dim: int) -> int:
        """One more than there are parameters, where a lone axis counts once: a point fixes it."""
        if sum(chart.rank for chart in self.charts.values()) == 1:
            return len(self.charts) + 1
        return self.n_parameters(dim) + 1

    def obstacle(self, dim: int) -> str | None:
        """Why this family cannot be fitted in `dim`, if it cannot."""
        if self.only_dim not in (None, dim):
            return f"exists only in dim {self.only_dim}, not in dim {dim}"
        if dim < self.least_dim:
            return f"exists only in dim {self.least_dim} and above, not in dim {dim}"
        if (count := self.n_parameters(dim)) > MOST_PARAMETERS:
            return f"has {count:,} parameters in dim {dim}, and the limit is {MOST_PARAMETERS:,}"
        return None

    def moved(self, start: Parameters, step: Tensor) -> Parameters:
        """The parameters at the free coordinates `step`, `[batch, n_parameters]`, about `start`."""
        start = {name: value.expand(len(step), *value.shape[1:]) for name, value in start.items()}
        parts = step.split(self.sizes(start["loc"].shape[-1]), -1)
        end: Parameters = {}
        for (name, chart), part in zip(self.charts.items(), parts, strict=True):
            end[name] = chart.moved(start[name], part, Move(start, end.get("loc", start["loc"])))
        return end

    def summaries(self, parameters: Parameters) -> dict[str, Parameters]:
        """For each parameter, the numbers derived from it."""
        return {
            name: chart.summaries(parameters[name], parameters["loc"])
            for name, chart in self.charts.items()
        }


def select(parameters: Parameters, rows: Tensor | slice) -> Parameters:
    return {name: value[rows] for name, value in parameters.items()}
