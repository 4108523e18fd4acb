"""`torchsphere score`"""

from itertools import count
from typing import TYPE_CHECKING

from torchsphere.cli import options

if TYPE_CHECKING:
    from torchsphere.data.directions import Directions
    from torchsphere.data.options import ReadOptions


@options.reads_directions
def score(
    model: options.Model,
    file: options.File,
    output: options.Output = None,
    context_columns: options.ContextColumns = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Write each row of FILE with its log-density, or with nan if a value is missing."""
    import numpy as np

    from torchsphere.cli.output import is_npy, open_writer, require_apart
    from torchsphere.cli.saved import SavedModel
    from torchsphere.data.arrays import ArrayTable
    from torchsphere.data.reader import open_directions

    saved = SavedModel(model)
    require_apart(output, saved.path, file)
    with open_directions(file, reading, saved.context_columns(context_columns)) as directions:
        saved.require_match(directions.table.name, directions.coordinates, directions.dim)
        copying = not is_npy(output) and not isinstance(directions.table, ArrayTable)
        copied = _input_names(directions) if copying else []
        total, scored = 0.0, 0
        with open_writer(output, [*copied, _free_name("log_prob", copied)]) as writer:
            for chunk in directions.chunks(all_columns=copying):
                values = saved.log_prob(chunk.points, chunk.extra)
                aligned = np.full(len(chunk.present), np.nan, values.dtype)
                aligned[chunk.present] = values
                writer.write([*(chunk.block.cells[i] for i in range(len(copied))), aligned])
                total, scored = total + values.sum(dtype=np.float64), scored + len(values)
    if options.names_a_file(output):
        print(f"Wrote {output}: the mean log-density of {scored:,} points is {total / scored:.6g}")


def _input_names(directions: "Directions") -> list[str]:
    from torchsphere.data.coordinates import column_names

    if directions.table.header is not None:
        return directions.table.header
    names = column_names(directions.coordinates, directions.dim, directions.units)
    known = dict(zip(directions.columns, names, strict=True))
    return [known.get(i, f"column_{i}") for i in range(directions.table.width)]


def _free_name(name: str, taken: list[str]) -> str:
    """Scoring a scored file with a second model keeps both columns."""
    return next(n for i in count(1) if (n := f"{name}_{i}" if i > 1 else name) not in taken)
