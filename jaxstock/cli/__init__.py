"""The command line: one thin module a command."""

import contextlib
import gc
import importlib
import os
import sys
import traceback
from typing import Annotated

import typer

from jaxstock.cli.ending import FAILED, guarded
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

    Exit status: 0 done, 1 finished but not to be trusted, 2 bad input, 3 stopped by
    something else, such as a full disk.
    """
    if context.invoked_subcommand is None:
        print(f"jaxstock {VERSION}" if version else context.get_help())


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(_root)
    # Only the command that was asked for is imported.
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        module = importlib.import_module(f"jaxstock.cli.{name.replace('-', '_')}")
        app.command(name)(guarded(module.command))
    try:
        app(arguments, prog_name="jaxstock")
    except SystemExit as ending:
        return int(ending.code or 0)
    return 0


def main() -> None:
    """The console script."""
    # What the imports made lives to the end, so the collector need not keep searching it.
    gc.freeze()
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        # A console's code page may lack a letter in a user's title.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
    except Exception:
        # Python's own status for this is 1, which would say that results were written.
        traceback.print_exc()
        status = FAILED
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # Every file is closed, and tearing JAX down would take longer than the fit did.
    os._exit(status)
