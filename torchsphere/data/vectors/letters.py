"""Letters beside an angle: a latitude's hemisphere, the side a plane dips to, or AM and PM."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchsphere.data.cells.numbers import as_text, is_missing
from torchsphere.data.cells.words import POINTS
from torchsphere.data.coordinates import DIP, Angle
from torchsphere.data.tables.table import Table

_DIP_AND_SIDE = rf"(?i)^(.*[\d°.])\s*({'|'.join(POINTS)})\s*$"


def letter_columns(table: Table, columns: Sequence[int], angles: Sequence[Angle]) -> dict[int, int]:
    """For each angle that has one, the column of its letters: the next, or a dip's direction."""
    found = {}
    for column, angle in zip(columns, angles, strict=False):
        allowed, places = set(angle.hemispheres), [column + 1]
        if angle.meaning == "angle":
            allowed = {"AM", "PM"}
        if angle == DIP:
            allowed = set(POINTS)
            places += [i for i in range(table.width) if table.meaning(i).role == "dipdir"]
        for place in places:
            letters = {cell.upper() for cell in table.first_cells(place) if not is_missing(cell)}
            if letters and letters <= allowed:
                found[column] = place
    return found


def with_letters(angles: pa.Array, letters: pa.Array) -> pa.Array:
    angles, letters = as_text(angles), as_text(letters)
    joined = pc.binary_join_element_wise(angles, letters, " ")
    return pc.if_else(pc.match_substring_regex(angles, r"\d"), joined, angles)


def split_dips(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The dips without their letters, and the bearing that these name, or NaN."""
    texts = as_text(cells)
    lettered = pc.match_substring_regex(texts, _DIP_AND_SIDE)
    letters = pc.if_else(lettered, pc.replace_substring_regex(texts, _DIP_AND_SIDE, r"\2"), "")
    points = pc.index_in(pc.ascii_upper(letters), pa.array(POINTS)).cast(pa.float64())
    sides = points.to_numpy(zero_copy_only=False) * 360 / len(POINTS)
    return pc.replace_substring_regex(texts, _DIP_AND_SIDE, r"\1"), sides
