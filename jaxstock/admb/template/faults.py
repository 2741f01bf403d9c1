"""Errors in a template, which gain its file and line as they rise."""

from typing import NamedTuple

from jaxstock.core.errors import InputError


class Place(NamedTuple):
    """A line of the template, or of a file that it includes."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class Fault(InputError):
    """Something in a template that is wrong or unsupported."""

    def __init__(self, message: str, place: Place | None = None) -> None:
        super().__init__(message)
        self.message, self.place = message, place

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class Halt(Fault):
    """Where ADMB's program would stop too. On a branch by a parameter, only that branch does."""


class Exit(Halt):
    """The template called `exit`."""

    status = 0


def unsupported(what: str, place: Place | None = None) -> Fault:
    return Fault(f"{what} is not supported. docs/admb.md lists what is.", place)


# What Python raises when a template applies an operation to the wrong kind of thing.
MISUSE = (
    TypeError, ValueError, AttributeError, LookupError, ArithmeticError, RecursionError, MemoryError
)  # fmt: skip


def placed(error: Exception, place: Place, code: str) -> Fault:
    """The error as a fault at a place, unless it has one already."""
    if isinstance(error, Fault):
        fault = error
    elif isinstance(error, InputError):
        fault = Fault(str(error))
    elif isinstance(error, RecursionError):
        fault = Fault("this is nested too deeply.")
    else:
        fault = Fault(
            f"`{code}` cannot be run with these values ({type(error).__name__}: {error})."
        )
        fault.__cause__ = error
    fault.place = fault.place or place
    return fault
