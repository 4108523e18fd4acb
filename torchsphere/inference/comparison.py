"""Several models fitted to the same points, and ranked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.errors import InputError, unknown
from torchsphere.inference.families import FAMILIES, require_known
from torchsphere.inference.fitting import fit_observations, observe
from torchsphere.inference.observations import Observations
from torchsphere.inference.report import ranking_text
from torchsphere.inference.result import FitResult

_CRITERIA = ("aic", "bic")


class Comparison(Sequence[FitResult]):
    """The fits, best first, by position or by name. `failures` says why any model is missing."""

    def __init__(
        self, results: Iterable[FitResult], failures: Mapping[str, str], criterion: str
    ) -> None:
        self._results = sorted(results, key=lambda result: getattr(result, criterion))
        self.failures, self.criterion = dict(failures), criterion

    @property
    def best(self) -> FitResult:
        return self._results[0]

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, key: int | slice | str) -> Any:
        if not isinstance(key, str):
            return self._results[key]
        if key in self.failures:
            raise InputError(self.failures[key])
        named = {result.model: result for result in self._results}
        if key not in named:
            raise unknown("model in this comparison", key, named)
        return named[key]

    def __repr__(self) -> str:
        return ranking_text(self._results, self.failures, self.criterion)


def compare(
    points: Any,
    models: Iterable[str] | None = None,
    *,
    weights: Tensor | ArrayLike | str | None = None,
    coordinates: str | None = None,
    criterion: str = "aic",
) -> Comparison:
    """Fit `models`, by default all that exist in this dimension, and rank them by `criterion`.

    The criterion is "aic" or "bic". The other arguments are those of `fit`. A model that cannot
    be fitted is listed in `failures`, unless none can, which is an error.
    """
    names = checked_choices(models, criterion)
    return compare_observations(observe(points, weights, coordinates), names, criterion)


def checked_choices(models: Iterable[str] | None, criterion: str) -> list[str] | None:
    if criterion not in _CRITERIA:
        raise unknown("criterion", criterion, _CRITERIA)
    if models is None:
        return None
    names = [models] if isinstance(models, str) else list(models)
    if not names:
        raise InputError("no model is named")
    for name in names:
        require_known(name)
    return list(dict.fromkeys(names))


def compare_observations(data: Observations, names: list[str] | None, criterion: str) -> Comparison:
    if names is None:
        names = [name for name, family in FAMILIES.items() if not family.obstacle(data.dim)]
    results, failures = [], {}
    for name in names:
        try:
            results.append(fit_observations(data, name))
        except InputError as error:
            failures[name] = str(error) if name in str(error) else f"{name}: {error}"
        except (RuntimeError, ValueError, ArithmeticError) as error:
            failures[name] = f"{name} failed numerically: {' '.join(str(error).split())}"
    if not results:
        raise InputError("; ".join(failures.values()))
    return Comparison(results, failures, criterion)
