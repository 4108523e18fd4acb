"""`torchsphere fit`"""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torchsphere.cli import options
from torchsphere.errors import InputError

if TYPE_CHECKING:
    from torchsphere.data.options import ReadOptions
    from torchsphere.inference.comparison import Comparison
    from torchsphere.inference.report import System


@options.reads_directions
def fit(
    file: options.File,
    models: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Such as vmf,kent,mobius-vmf. By default, all."),
    ] = None,
    criterion: Annotated[str, typer.Option(metavar="NAME", help="Rank by aic or bic.")] = "aic",
    common_polarity: Annotated[
        bool,
        typer.Option(
            "--common-polarity", help="Reverse the directions over 90° from the principal axis."
        ),
    ] = False,
    weights: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="How many rows each row counts for.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    figure: Annotated[
        Path | None, typer.Option(help="Draw the best model and the data: .png, .pdf or .svg.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Save the best model, for score, sample and plot.")
    ] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Fit laws to the directions in FILE by maximum likelihood, and rank them."""
    _check_outputs(file, figure, save)
    from torchsphere.cli.output import open_output
    from torchsphere.data import polarity
    from torchsphere.data.reader import read_table
    from torchsphere.inference.comparison import checked_choices, compare_observations
    from torchsphere.inference.fitting import row_weights
    from torchsphere.inference.observations import Observations
    from torchsphere.inference.report import System

    listed = None if models is None else models.lower().replace(",", " ").split()
    names = checked_choices(listed, criterion.lower())
    table = read_table(file, reading, [] if weights is None else [weights])
    counts = row_weights(table, weights)
    points = table.points[counts > 0]
    turned = polarity.common_polarity(points) if common_polarity else points
    data = Observations.checked(turned, counts[counts > 0])
    if not common_polarity and data.looks_bipolar():
        warnings.warn(
            "the directions form two opposite clusters: if these are two polarities of one "
            "direction, add --common-polarity",
            stacklevel=1,
        )
    comparison = compare_observations(data, names, criterion.lower())

    reversed_count = int(((turned * points).sum(1) < 0).sum()) if common_polarity else None
    show = _as_json if as_json else _as_text
    print(show(comparison, System(table.coordinates, table.units), len(data), reversed_count))
    if save is not None:
        from torchsphere.storage import Source, save_with_source

        source = Source(coordinates=table.coordinates, units=table.units)
        save_with_source(comparison.best, save, source)
        typer.echo(f"Saved {comparison.best.model} to {save}", err=True)
    if figure is not None:
        from torchsphere.plotting import density_figure

        drawing = density_figure(comparison.best, data.points, coordinates=table.coordinates)
        title = f"{comparison.best.model} fit to {len(data):,} directions"
        drawing.suptitle(title, fontsize=10, x=0.02, ha="left")
        with open_output(figure) as picture:
            drawing.savefig(picture, format=options.picture_format(figure), dpi=200)
        typer.echo(f"Drew {comparison.best.model} in {figure}", err=True)


def _check_outputs(file: str, figure: Path | None, save: Path | None) -> None:
    """Before the fits, which may take a while."""
    from torchsphere.cli.output import require_apart

    if figure is not None:
        options.picture_format(figure)
    if figure is not None and save is not None and figure.resolve() == save.resolve():
        raise InputError(f"--figure and --save both name {save}")
    for path in filter(None, (figure, save)):
        require_apart(path, file)
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if str(path) == "-" or (path.exists() and not path.is_file()):
            raise InputError(f"cannot write {path}: name a file")


def _as_text(comparison: "Comparison", system: "System", n: int, reversed_count: int | None) -> str:
    from torchsphere.inference.report import parameter_text, ranking_text

    best = comparison.best
    units = f"dim {best.dim}" if system.coordinates == "xyz" else system.units
    heading = f"{n:,} directions ({system.coordinates}, {units})"
    if best.n_points != n:
        heading += f", of total weight {best.n_points:g}"
    if reversed_count is not None:
        heading += f", {reversed_count:,} reversed to a common polarity"
    ranking = ranking_text(comparison, comparison.failures, comparison.criterion, system)
    verdict = f"Best by {comparison.criterion.upper()}: {best.model}"
    return f"{heading}\n\n{ranking}\n\n{verdict}\n{parameter_text(best, system)}".rstrip()


def _as_json(comparison: "Comparison", system: "System", n: int, reversed_count: int | None) -> str:
    from torchsphere.inference.report import record

    report = {
        "n": n,
        "total_weight": comparison.best.n_points,
        "dim": comparison.best.dim,
        **system._asdict(),
        "reversed": reversed_count,
        "criterion": comparison.criterion,
        "best": comparison.best.model,
        "models": [record(result, system) for result in comparison],
        "failures": comparison.failures,
    }
    return json.dumps(report, indent=2, allow_nan=False)
