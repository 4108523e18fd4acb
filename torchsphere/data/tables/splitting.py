"""Cutting lines of text into cells, and finding the delimiter that does it.

`csv.Sniffer` and CleverCSV return one character. Here any run of white space is a delimiter too,
and the header's names tell a decimal comma from a delimiter.
"""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain

from torchsphere.data.cells.names import names_a_direction
from torchsphere.data.cells.numbers import is_number
from torchsphere.data.cells.words import is_moment, is_worded

SPACE = " "  # as a delimiter: any run of white space

_COMMENT = re.compile(r"[ \ufeff]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)[#%/!]*")
_TRAILING_COMMENT = re.compile(r'(?<=[\d°NSEW])(?: +#(?![\dA-Z])|\t+# )[^"]*$')
# A quoted cell, or a word with the degree sign or the bracketed unit that follows it.
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: [°(\[](?:[^\d()\[\]]*[)\]])?(?!\S))?)')
_LOOSE_HEMISPHERE = re.compile(r"""(?<=[\d°'"]) ([NSEW])(?!\S)""")
_UNSPLIT_NUMBERS = re.compile(r"[-−+.\deE°NSW]*\d[.°NSEW]*[,;|\s][-−+.\deE°NSW,;|\s]*")
_COMMA_NUMBER = re.compile(r"[-−+]?\d+,\d+(?:[eE][-−+]?\d+)?°?[NSEW]?")
_SKY_POSITION = re.compile(
    r"(?<!\S)(\d\d?) (\d\d) ([\d.]{2,}) +([-−+]\d\d?) (\d\d) ([\d.]{2,})(?!\S)"
)
_SLOW_MARKS = ('"', "#", "%", "//", "!", "\x1a", "\ufeff")
_SLOW_SPACED_MARKS = (" N", " S", " °", " (", " [")


def comment_text(line: str) -> str | None:
    """What a comment line says. None for other lines, even if they start with `#N/A`."""
    match = _COMMENT.match(line)
    return line[match.end() :] if match else None


def is_blank(line: str, delimiter: str) -> bool:
    """A row of empty cells is not blank: it has missing values."""
    return not line.strip().strip("\x1a\ufeff") and (delimiter == SPACE or delimiter not in line)


def splits_plainly(text: str, delimiter: str) -> bool:
    """Whether cutting at each delimiter gives what `split_line` would."""
    marks = _SLOW_MARKS + _SLOW_SPACED_MARKS if delimiter == SPACE else _SLOW_MARKS
    return not any(mark in text for mark in marks)


def join_positions(text: str) -> str:
    """Makes two cells of "09 24 38 +49 21 24", whose sign shows where the second begins."""
    return _SKY_POSITION.sub(r"\1:\2:\3 \4:\5:\6", text)


def split_line(line: str, delimiter: str, following: Iterable[str] = ()) -> list[str]:
    """The line's cells. A quoted cell may run on into `following`.

    Raises:
        csv.Error: if a quote is not closed where a cell ends.
    """
    if "#" in line and (comment := _TRAILING_COMMENT.search(line)):
        before = line[: comment.start()]
        # After words, as in "Core 1 # b", the sign is part of the cell.
        if delimiter == SPACE or is_number(before.rpartition(delimiter)[2]):
            line = before
    if delimiter == SPACE:
        # One letter alone may be a column of its own, such as N for normal polarity.
        if sorted(letter in "NS" for letter in _LOOSE_HEMISPHERE.findall(line)) == [False, True]:
            line = _LOOSE_HEMISPHERE.sub(r"\1", line)
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.rstrip("\n").split(delimiter)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    if not cells[-1].endswith("\n"):
        return cells
    lines = chain([line], following)
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The first delimiter that cuts most lines alike and leaves no two numbers in one cell."""
    lines = [line.rstrip("\n") for line in lines]
    if _is_one_column(lines, decimal):
        return SPACE
    if _is_one_worded_column(lines):
        return "\t"
    usable, named = {}, []
    with_digits = [i for i, line in enumerate(lines) if any(map(str.isdigit, line))]
    with_digits = with_digits or list(range(len(lines)))
    later = with_digits[len(with_digits) // 2 :]  # which are less likely to be a title
    for delimiter in ("\t", ";", "|", ",", SPACE):
        rows = [split_line(line, delimiter) for line in lines]
        data = {i: row for i, row in enumerate(rows) if len(row) > 1 and any(map(_is_value, row))}
        if any(map(names_a_direction, _wide(rows[:20]))):
            named.append(delimiter)
        if data and (2 * len(data.keys() & later) > len(later) or delimiter in named):
            usable[delimiter] = list(data.values())
    if "," not in named and _commas_are_decimal(lines, usable.get(SPACE, [])):
        usable.pop(",", None)
    if "\t" in usable and SPACE in usable and _tabs_only_align(usable["\t"], usable[SPACE]):
        del usable["\t"]
    clean = [d for d, data in usable.items() if 2 * sum(map(_has_unsplit, data)) <= len(data)]
    return next(chain(clean, usable, named), SPACE)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_worded(cell)


def _is_one_worded_column(lines: Sequence[str]) -> bool:
    """Whether "2024-03-01 06:30" is one cell, since the header does not name each of its words."""
    counts = [len(line.split()) for line in lines[1:] if is_worded(line)]
    return 2 * len(counts) >= len(lines) > 0 and set(counts) != {len(lines[0].split())}


def _wide(rows: Sequence[list[str]]) -> list[list[str]]:
    return [row for row in rows if len(row) > 1 and not any(map(is_number, row))]


def _is_one_column(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether "10,5" is one angle with a decimal comma, rather than two numbers."""
    words = [line for line in lines if not is_number(line)]
    named = len(words) == 1 and "," not in words[0] and names_a_direction(words)
    return named or (decimal == "," and 2 * len(words) <= len(lines) and "," not in "".join(words))


def _commas_are_decimal(lines: Sequence[str], spaced: Sequence[list[str]]) -> bool:
    """Whether "10,5 20,5" is two numbers: no comma before a digit is anything but their mark."""
    words = [word for line in lines for word in line.split() if re.search(r",\S*\d", word)]
    several = any(sum(map(is_number, row)) > 1 for row in spaced)
    # In "1 May 2021,5", or under "site,dip", a comma ends a cell.
    dated = any(is_moment(cell) for line in lines for cell in line.split(","))
    if not (several and words) or dated or re.fullmatch(r"[^\d\s]+,[^\d\s]+", lines[0]):
        return False
    return all(map(_COMMA_NUMBER.fullmatch, words))


def _tabs_only_align(tabbed: Sequence[list[str]], spaced: Sequence[list[str]]) -> bool:
    """Whether tabs pad the columns, so that two in a row do not enclose an empty cell."""
    one_word = all(len(cell.split()) < 2 or _has_unsplit([cell]) for row in tabbed for cell in row)
    return one_word and len(set(map(len, tabbed))) > len(set(map(len, spaced))) == 1


def _has_unsplit(row: list[str]) -> bool:
    return any(_UNSPLIT_NUMBERS.fullmatch(cell.strip()) and not is_number(cell) for cell in row)
