"""Writing tables a block at a time, as CSV that is safe to open in a spreadsheet or as `.npy`."""

from collections.abc import Sequence
from typing import BinaryIO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchsphere.data.cells.numbers import as_text

Column: TypeAlias = np.ndarray | pa.Array

_FORMULA = r"^[\s\p{Z}\x{FEFF}]*[=+\-@＝＋－＠]|^[\t\r]"
_HARMLESS_NUMBER = r"^ *[+-](?:[\d.,]+(?:[eE][+-]?\d+)?°?)? *$"


class CsvWriter:
    def __init__(self, file: BinaryIO, names: Sequence[str], delimiter: str = ",") -> None:
        self._file, self._delimiter = file, delimiter
        # Held back, so that a fault in the first block leaves no output at all.
        self._header: str | None = delimiter.join(self._cells(pa.array(names)).to_pylist())

    def write(self, columns: Sequence[Column]) -> None:
        lines = pc.binary_join_element_wise(*map(self._cells, columns), self._delimiter).to_pylist()
        if self._header is not None:
            lines, self._header = [self._header, *lines], None
        content = memoryview("\n".join([*lines, ""]).encode())
        while content:  # an unbuffered standard output may take only a part
            content = content[self._file.write(content) :]

    def finish(self) -> None:
        self._file.flush()

    def _cells(self, column: Column) -> pa.Array:
        if isinstance(column, np.ndarray):
            return as_text(pa.array(column))
        texts = as_text(column)
        formula = pc.match_substring_regex(texts, _FORMULA)
        formula = pc.and_not(formula, pc.match_substring_regex(texts, _HARMLESS_NUMBER))
        texts = pc.if_else(formula, pc.binary_join_element_wise("'", texts, ""), texts)
        # Quotes also keep a cell from being read back as the start of a comment.
        special = pc.match_substring_regex(texts, r'[",;\t\r\n]|^ *(?:[#%!]|//)')
        if not pc.any(special).as_py():
            return texts
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
        return pc.if_else(special, quoted, texts)


class NpyWriter:
    """Writes a matrix, or a vector if there is one column. The file must be able to seek."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._rows = file, 0

    def write(self, columns: Sequence[Column]) -> None:
        block = np.ascontiguousarray(np.stack(columns, -1) if len(columns) > 1 else columns[0])
        if not self._rows:
            self._header = np.lib.format.header_data_from_array_1_0(block)
            np.lib.format.write_array_header_1_0(self._file, self._header)
        self._file.write(block.tobytes())
        self._rows += len(block)

    def finish(self) -> None:
        # NumPy pads the header so that the number of rows can grow in place.
        self._file.seek(0)
        shape = (self._rows, *self._header["shape"][1:])
        np.lib.format.write_array_header_1_0(self._file, self._header | {"shape": shape})
