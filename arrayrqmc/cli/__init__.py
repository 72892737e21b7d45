"""The command line. Only a command that runs imports the library, so that help is quick."""

import sys
import traceback
import warnings
from pathlib import Path
from typing import NoReturn

import typer

from arrayrqmc.cli.commands import app
from arrayrqmc.errors import SimulationError

_PACKAGE = Path(__file__).parent.parent
_USAGE_ERROR = typer.BadParameter.__mro__[1]  # Click's UsageError, which Typer does not export


def _say(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"{kind}: {line}", file=sys.stderr)


def _fail(message: object, status: int) -> NoReturn:
    _say("error", message)
    sys.exit(status)


def _raised_by_library(error: Exception) -> bool:
    """An error from the user's own model keeps its traceback."""
    return _PACKAGE in Path(traceback.extract_tb(error.__traceback__)[-1].filename).parents


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2, and a run that fails with status 1."""
    given = sys.argv[1:] if arguments is None else arguments
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            status = app(given or ["--help"], prog_name="arrayrqmc", standalone_mode=False)
        except typer.Abort:
            status = 130
        except SimulationError as error:
            _fail(error, 1)
        except Exception as error:
            if isinstance(error, _USAGE_ERROR):
                _fail(error.format_message(), 2)  # type: ignore[attr-defined]
            if isinstance(error, ValueError | TypeError | ImportError) and _raised_by_library(
                error
            ):
                _fail(error, 2)
            raise
    if status:
        sys.exit(status)
