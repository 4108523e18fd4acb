"""`torchsphere plot`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torchsphere.cli import options
from torchsphere.errors import InputError

if TYPE_CHECKING:
    from torchsphere.data.options import ReadOptions


@options.reads_directions
def plot(
    model: options.Model,
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="Directions to draw on the density.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A .png, .pdf or .svg file. By default, MODEL.png here."
        ),
    ] = None,
    projection: Annotated[
        str | None, typer.Option(metavar="NAME", help="hammer or stereonet, on the sphere.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="A,B", help="The context of a conditional model.")
    ] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Draw the density of MODEL, with the directions in FILE if given."""
    output = output or Path(f"{model.resolve().stem}.png")
    kind = options.picture_format(output)
    import numpy as np

    from torchsphere.cli.output import open_output, require_apart
    from torchsphere.cli.saved import SavedModel
    from torchsphere.data.coordinates import column_names
    from torchsphere.data.reader import read_table
    from torchsphere.plotting import density_figure

    saved = SavedModel(model)
    require_apart(output, saved.path, file)
    context = _numbers(at) if at else []
    if len(context) != saved.context:
        raise InputError(
            f"{saved.path} is conditional: give its {saved.context} context values with --at"
            if saved.context
            else f"{saved.path} takes no context"
        )
    points, coordinates = None, reading.coordinates
    if file is not None:
        table = read_table(file, reading)
        saved.require_match(file, table.coordinates, table.dim)
        # Vectors say nothing about how to label the map.
        coordinates = None if table.coordinates == "xyz" else table.coordinates
        points = table.points
    elif coordinates:
        column_names(coordinates, saved.dim)  # refuses coordinates of another dimension
    replacing = output.exists()
    with open_output(output) as picture:
        figure = density_figure(
            saved.law(np.array(context)),
            points,
            coordinates=coordinates or saved.source.coordinates,
            projection=projection,
        )
        figure.savefig(picture, format=kind, dpi=150)
    print(f"{'Replaced' if replacing else 'Wrote'} {output}")


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"--at takes numbers with commas between them, got {text!r}")
    return numbers
