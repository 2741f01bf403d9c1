"""The command line: one thin module a command.

A command imports what needs JAX only once it runs, so that its --help answers at once.
"""

import ast
import contextlib
import gc
import importlib
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from jaxstock.compiling.imports import with_jax
from jaxstock.version import VERSION

BAD_INPUT, FAILED = 2, 3
_COMMANDS = (
    "new", "list", "fit", "assess", "profile", "sweep", "sample", "jitter", "retrospective",
    "simulation-test", "laplace-check", "project", "report", "compare", "harvest", "tac",
    "stock-area", "covariates", "ecopath", "ecosim", "residuals", "hindcast", "leave-one-out",
    "reference-points", "watch", "admb", "benchmark",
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


def _command(name: str) -> Callable[..., None]:
    from jaxstock.cli.ending import guarded

    return guarded(importlib.import_module(f"jaxstock.cli.{name.replace('-', '_')}").command)


def _summary(name: str) -> Callable[..., None]:
    """A command that has only the real one's docstring, which is read without running its file."""

    def command() -> None:
        pass

    source = Path(__file__).with_name(f"{name.replace('-', '_')}.py").read_text("utf-8")
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef) and node.name == "command":
            command.__doc__ = ast.get_docstring(node)
    return command


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(_root)
    asked = next((word for word in arguments if not word.startswith("-")), None)
    # Only the command that was asked for is imported. The list of them needs only their summaries.
    for name in [asked] if asked in _COMMANDS and asked == arguments[0] else _COMMANDS:
        # ADMB's flags have one dash, and a template may define its own.
        settings = {"ignore_unknown_options": name == "admb"}
        app.command(name, context_settings=settings)(
            _command(name) if name == asked else _summary(name)
        )
    try:
        app(arguments, prog_name="jaxstock")
    except SystemExit as ending:
        return int(ending.code or 0)
    return 0


def _collect_only_what_follows() -> None:
    gc.freeze()
    gc.set_threshold(50_000)


def main() -> None:
    """The console script."""
    # What the imports make lives to the end, so the collector need not keep searching it.
    gc.set_threshold(1_000_000)
    with_jax(_collect_only_what_follows)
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
