"""The unit of every verdict."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """One line of a verdict. The message gives the value, the threshold and the next step."""

    name: str
    status: Literal["pass", "warn", "fail"]
    message: str
