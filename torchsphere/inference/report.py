"""Fits as text and as plain data, with directions in the user's own coordinates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torchsphere.data.coordinates import ANGLES, column_names, from_vectors
from torchsphere.geometry import normalize
from torchsphere.inference.result import FitResult

_MOST_COLUMNS = 4


class System(NamedTuple):
    coordinates: str = "xyz"
    units: str = "degrees"

    def describe(self, vector: Tensor) -> dict[str, float]:
        values = from_vectors(normalize(vector).numpy(), self.coordinates, self.units)
        return dict(zip(column_names(self.coordinates, len(vector)), values.tolist(), strict=True))

    def cells(self, vector: Tensor, cone: float | None) -> dict[str, str]:
        """The direction with enough decimals to show a tenth of `cone`, which is in degrees."""
        angles = ANGLES.get(self.coordinates)
        degrees_per = max(a.degrees_per(self.units) for a in angles) if angles else math.degrees(1)
        decimals = max(0, math.ceil(-math.log10(min(cone or 1, 1) / 10 / degrees_per)))
        return {name: f"{value:z.{decimals}f}" for name, value in self.describe(vector).items()}


def record(result: FitResult, system: System) -> dict[str, Any]:
    """A fit as JSON holds it."""
    numbers = {**result.parameters, **result.summaries}
    directions = {name: system.describe(value) for name, value in _vectors(result).items()}
    return {
        "model": result.model,
        "n_parameters": result.n_parameters,
        "log_likelihood": result.log_likelihood,
        "aic": result.aic,
        "bic": result.bic,
        "location": directions.pop("loc", None),
        "cone_95_degrees": result.confidence_cone(),
        "directions": directions,
        "parameters": {name: value.tolist() for name, value in numbers.items()},
        "standard_errors": {name: value.tolist() for name, value in result.standard_errors.items()},
        "converged": result.converged,
        "boundary": list(result.boundary),
        "notes": result.notes,
    }


def ranking_text(
    results: Sequence[FitResult],
    failures: Mapping[str, str],
    criterion: str,
    system: System | None = None,
) -> str:
    """The ranked table, with the locations if there is a `system`, and the notes under it."""
    located = system is not None and results[0].dim <= _MOST_COLUMNS
    names = column_names(system.coordinates, results[0].dim) if system and located else []
    rows = [["model", "p", "log-lik", "AIC", "BIC", f"Δ{criterion.upper()}", *names, "α95"]]
    for result in results:
        cone, place = result.confidence_cone(), ["-"] * len(names)
        if system and located and result.parameters:
            place = list(system.cells(result.parameters["loc"], cone).values())
        behind = getattr(result, criterion) - getattr(results[0], criterion)
        rows.append(
            [
                result.model + (" *" if result.notes else ""),
                str(result.n_parameters),
                f"{result.log_likelihood:.2f}",
                *(f"{value:.1f}" for value in (result.aic, result.bic, behind)),
                *place,
                "-" if cone is None else _cone_text(cone),
            ]
        )
    notes = [f"* {result.model}: {note}" for result in results for note in result.notes]
    notes += [f"not fitted: {reason}" for reason in failures.values()]
    if located and (moved := [result.model for result in results if _moves_loc(result)]):
        notes.append(
            "the location is that of the base, before the transport moves it to the data, in: "
            + ", ".join(moved)
        )
    return "\n".join([*_aligned(rows), *([""] if notes else []), *notes])


def parameter_text(result: FitResult, system: System) -> str:
    """One line for each number and each direction of a fit."""
    lines, cone = {}, result.confidence_cone()
    for name, vector in _vectors(result).items():
        if result.dim <= _MOST_COLUMNS:
            cells = system.cells(vector, cone)
            lines[name] = ", ".join(f"{column} {cell}" for column, cell in cells.items())
            if name == "loc" and cone is not None:
                lines[name] += f", within {_cone_text(cone)} at 95 %"
    for name, value in {**result.parameters, **result.summaries}.items():
        if value.ndim == 0:
            lines[name] = _with_error(float(value), result.standard_errors.get(name))
    width = max(map(len, lines), default=0)
    return "\n".join(f"  {name:<{width}}  {text}" for name, text in lines.items())


def _moves_loc(result: FitResult) -> bool:
    """Whether the law has a transport about a second axis."""
    return "axis" in result.parameters or "phi" in result.parameters


def _vectors(result: FitResult) -> dict[str, Tensor]:
    return {name: v for name, v in result.parameters.items() if v.ndim == 1 and v.any()}


def _with_error(value: float, error: Tensor | None) -> str:
    if error is None or error == 0:
        return f"{value:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _cone_text(cone: float) -> str:
    return f"{cone:.1f}°" if cone >= 1 else f"{cone:#.2g}°"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
