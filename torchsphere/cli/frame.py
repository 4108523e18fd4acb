"""The commands, and how their errors and warnings reach the user: one line each."""

import codecs
import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from inspect import signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from torchsphere import __version__
from torchsphere.cli.check import check
from torchsphere.cli.fit import fit
from torchsphere.cli.options import read_options
from torchsphere.cli.plot import plot
from torchsphere.cli.sample import sample
from torchsphere.cli.score import score
from torchsphere.cli.skymap import skymap
from torchsphere.cli.train import train
from torchsphere.support.errors import InputError
from torchsphere.support.importing import names_in

_OPTION = re.compile(f"`({'|'.join([*signature(read_options).parameters, 'axial', 'symmetry'])})`")
_READER_HAS_LEFT = 141  # what a shell reports for any tool whose output `head` has closed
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


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help would show <bool> after a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=_Group, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}
)
_COMMANDS = {
    command.__name__: command for command in (train, fit, score, sample, plot, skymap, check)
}
for command in _COMMANDS.values():
    app.command(cls=_Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"torchsphere {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    imports: Annotated[
        list[str] | None,
        typer.Option(
            "--import",
            metavar="FILE",
            help="First run this Python file or module, which registers your layers.",
        ),
    ] = None,
) -> None:
    """Normalizing flows and distributions on spheres, by Möbius transport."""
    for place in imports or ():
        names_in(place, "--import")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    spell_what_streams_cannot_encode()
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    named = next((word for word in arguments if word in _COMMANDS), None)
    prefix = "data." if named == "train" else "--"

    def say(kind: str, message: object) -> None:
        line = _OPTION.sub(rf"{prefix}\1", re.sub(r"\s*\n\s*", " ", str(message).strip()))
        # A message may quote a file, which must not be able to steer the terminal.
        line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        print(f"{kind}: {line}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            return _run(arguments)
        except typer.TyperException as error:
            context = getattr(error, "ctx", None)
            path = context.command_path if context else "torchsphere"
            say("error", f"{error.format_message()} (see {path} --help)")
            return error.exit_code
        except InputError as error:
            say("error", error)
        except BrokenPipeError:
            _drop_unwritable_output()
            return _READER_HAS_LEFT
        except OSError as error:
            cause = error.strerror or error
            say("error", f"{error.filename}: {cause}" if error.filename else cause)
        except MemoryError:
            say("error", "out of memory")
        except (KeyboardInterrupt, typer.Abort):
            say("error", "interrupted")
            return 130
    _drop_unwritable_output()
    return 1


def _run(arguments: list[str]) -> int:
    # Typer's own entry point would print boxes, and swallow a closed pipe and Ctrl-C.
    group, status = typer.main.get_command(app), 0
    try:
        with group.make_context("torchsphere", arguments) as context:
            group.invoke(context)
    except typer.Exit as stop:
        status = stop.exit_code
    sys.stdout.flush()
    return status


def _drop_unwritable_output() -> None:
    """Python flushes its streams on exit, and would report the same fault again."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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
