"""The errors that bad input raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user can mend. The message names the place, the cause and the remedy."""


class BatchError(InputError):
    """A checkpoint or cluster that cannot be used, which no diagnostic can get past."""


class OutsideError(BatchError):
    """A failure that is no fault of the input, such as a full disk or a lost scheduler."""


def is_out_of_memory(error: BaseException) -> bool:
    """XLA says so only in the text of a general error."""
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
    )


def model_changed(part: str) -> BatchError:
    return BatchError(
        f"The model's {part} no longer gives what it gave for this fit, so going on would mix two "
        "models. If it was edited, call js.fit again. If it draws random numbers, give it a seed."
    )


def unknown(what: str, name: object, known: Iterable[str], where: str = "") -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    if close:
        remedy = f"Did you mean '{close[0]}'?"
    else:
        remedy = f"Choose from: {', '.join(choices)}." if choices else "There are none."
    prefix = f"{where}: " if where else ""
    return InputError(f"{prefix}unknown {what} '{name}'. {remedy}")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
