"""Standard streams that can write any text, such as a pipe on Windows, which is not in UTF-8."""

import codecs
import io
import sys

_HANDLER = "torchsphere-spell"
# These are the symbols in our own messages, and the ellipsis with which Rich cuts a line.
_SPELLINGS = {
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "≥": ">=",
    "°": "deg",
    "…": "...",
    "Δ": "d",
    "α": "a",
    "ö": "oe",
}


def spell_what_streams_cannot_encode() -> None:
    """Each stream keeps its encoding, because that is the one its reader expects.

    JSON is written in ASCII and CSV as UTF-8 bytes, so neither is ever respelled.
    """
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not _writes_everything(stream):
            stream.reconfigure(errors=_HANDLER)


def _writes_everything(stream: io.TextIOWrapper) -> bool:
    """Strict UTF-8 does not: it refuses a file's name that was not valid text."""
    return codecs.lookup(stream.encoding).name == "utf-8" and stream.errors != "strict"


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Other characters become escapes, since question marks would make names look alike."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    refused = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(c, ascii(c)[1:-1]) for c in refused), error.end
