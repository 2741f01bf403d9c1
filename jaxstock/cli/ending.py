"""What surrounds every command: the lock on its folder, and one message and status if it stops."""

import contextlib
import errno
import functools
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from jaxstock.cli import BAD_INPUT, FAILED
from jaxstock.core.errors import InputError, OutsideError, is_out_of_memory
from jaxstock.io.folder import sole_writer
from jaxstock.io.model_file import MODEL_MODULE_PREFIX, user_code_error

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, as the only writer to its `out` or `folder`."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        out = options.get("out") or options.get("folder")
        try:
            with sole_writer(Path(out)) if out else contextlib.nullcontext(), _device(options):
                command(**options)
        except (typer.Exit, typer.BadParameter):
            raise
        except Exception as error:
            if (ending := explained(error, out)) is None:
                # Typer would take this one for Ctrl-D, and give status 1.
                if isinstance(error, EOFError):
                    raise RuntimeError(str(error)) from error
                raise
            with contextlib.suppress(OSError):
                print(f"Error: {ending[1]}", file=sys.stderr)
            raise typer.Exit(ending[0]) from error

    return run


def _device(options: dict[str, Any]) -> contextlib.AbstractContextManager[Any]:
    if "device" not in options:
        return contextlib.nullcontext()
    from jaxstock.compiling.devices import working_on

    return working_on(options["device"])


def explained(error: Exception, out: object) -> tuple[int, str] | None:
    """The status and message, or None for a fault in jaxstock itself."""
    kept = out and any(Path(str(out)).glob(".unfinished-*/*.checkpoint"))
    resume = "Then run the same command again"
    resume += f": it will resume from the finished jobs in {out}." if kept else "."
    if isinstance(error, OutsideError):
        return FAILED, f"{error} {resume}"
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if is_out_of_memory(error):
        return FAILED, f"The memory ran out. Free some, or use fewer --workers. {resume}"
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    users = [f for f in frames if f.f_globals.get("__name__", "").startswith(MODEL_MODULE_PREFIX)]
    if users and getattr(error, "errno", None) not in _OF_THE_DISK:
        return BAD_INPUT, str(user_code_error(error, Path(users[-1].f_code.co_filename)))
    if isinstance(error, OSError):
        where = f" while working on {out}" if out else ""
        return FAILED, f"The system failed{where}: {error}. Put that right. {resume}"
    return None
