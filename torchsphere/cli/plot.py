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
    centre: Annotated[
        str | None,
        typer.Option(
            "--centre",
            "--center",
            metavar="A,B",
            help="The middle of the map: two angles in degrees, such as lat,lon, or x,y,z.",
        ),
    ] = None,
    radius: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Show only this much around the centre.")
    ] = None,
    scale: Annotated[
        str | None, typer.Option(metavar="NAME", help="The density's scale: sqrt, log or linear.")
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Replaces the title; '' for none.")
    ] = None,
    dpi: Annotated[int, typer.Option(min=30, max=1200, help="Pixels to the inch.")] = 200,
    detail: Annotated[
        int, typer.Option(min=0, max=3, help="Less is quicker, and blurs the finest structure.")
    ] = 3,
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
    from torchsphere.plotting.captions import counted, describe

    saved = SavedModel(model)
    require_apart(output, saved.path, file)
    context = _numbers("--at", at) if at else []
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
    name = f"model {model.resolve().name}" + (f" at {at}" if at else "")
    data = None if points is None else counted(len(points), "data point")
    replacing = output.exists()
    with open_output(output) as picture:
        figure = density_figure(
            saved.law(np.array(context)),
            points,
            coordinates=coordinates or saved.source.coordinates,
            projection=projection,
            centre=None if centre is None else _centre(centre),
            radius=radius,
            scale=scale,
            detail=detail,
            title=describe(name, saved.dim, data) if title is None else title,
        )
        figure.savefig(picture, format=kind, dpi=dpi)
    print(f"{'Replaced' if replacing else 'Wrote'} {output}")


def _centre(text: str) -> list[float]:
    numbers = _numbers("--centre", text)
    if len(numbers) == 2:
        return numbers
    if len(numbers) != 3 or not any(numbers):
        raise InputError(f"--centre takes two angles or a vector x,y,z other than 0, got {text!r}")
    return [number / math.hypot(*numbers) for number in numbers]


def _numbers(option: str, text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{option} takes numbers with commas between them, got {text!r}")
    return numbers
