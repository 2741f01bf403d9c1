"""The command line: one thin module a command."""

import gc
import importlib
import os
import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

from jaxstock.core.errors import InputError
from jaxstock.io.model_file import MODEL_MODULE_PREFIX, user_code_error
from jaxstock.version import VERSION

_COMMANDS = (
    "new", "list", "fit", "assess", "profile", "sweep", "sample", "jitter", "retrospective",
    "simulation-test", "laplace-check", "project", "report", "compare", "harvest", "tac",
    "stock-area", "covariates", "ecopath", "ecosim", "residuals", "hindcast", "leave-one-out",
    "reference-points",
)  # fmt: skip


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Fisheries stock assessment in JAX.

    Exit status: 0 done, 1 finished but not to be trusted, 2 bad input.
    """
    if context.invoked_subcommand is None:
        print(f"jaxstock {VERSION}" if version else context.get_help())


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(_root)
    # Only the command that was asked for is imported.
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        app.command(name)(importlib.import_module(f"jaxstock.cli.{name.replace('-', '_')}").command)
    try:
        app(arguments, prog_name="jaxstock")
    except SystemExit as ending:
        return int(ending.code or 0)
    except Exception as error:
        if not isinstance(error, InputError):
            frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
            users = [
                f for f in frames if f.f_globals.get("__name__", "").startswith(MODEL_MODULE_PREFIX)
            ]
            if not users:
                raise
            error = user_code_error(error, Path(users[-1].f_code.co_filename))
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0


def main() -> None:
    """The console script."""
    # What the imports made lives to the end, so the collector need not keep searching it.
    gc.freeze()
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        # A console's code page may lack a letter in a user's title.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    status = run(sys.argv[1:])
    sys.stdout.flush()
    sys.stderr.flush()
    # Every file is closed, and tearing JAX down would take longer than the fit did.
    os._exit(status)
