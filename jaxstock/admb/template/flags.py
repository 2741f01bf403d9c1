"""ADMB's command line."""

import os
from collections.abc import Collection, Sequence

from jaxstock.core.errors import InputError

# Each with the least value of its whole number, or None if it has none.
_ACTED_ON = {
    "-nohess": None, "-est": None, "-noest": None, "-lprof": None, "-nuts": None, "-rwm": None,
    "-mceval": None, "-maxfn": 0, "-phase": 1, "-mcmc": 1, "-mcsave": 1, "-mcseed": 0,
}  # fmt: skip
_FILES = ("-ind", "-ainp")
# These size ADMB's memory, or set what it prints.
_WITHOUT_EFFECT = (
    "-ams", "-cbs", "-gbs", "-mno", "-mdl", "-ndv", "-mip", "-l1", "-l2", "-l3", "-nl1", "-ndi",
    "-ndb", "-shess", "-nox", "-iprint", "-display",
)  # fmt: skip
_DEFAULT_ITERATIONS = 100_000


class Flags:
    """The words after the model's name."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words = list(words)
        self._numbers: dict[str, int] = {}
        for at, word in enumerate(self.words):
            following = "".join(self.words[at + 1 : at + 2])
            if word in _FILES and (not following or following.startswith("-")):
                raise InputError(f"{word} needs the name of a file after it.")
            if word in _FILES and os.path.isfile(following):
                self.words[at + 1] = os.path.abspath(following)
            elif word == "-mcmc" and (not following or following.startswith("-")):
                self._numbers[word] = _DEFAULT_ITERATIONS
            elif (least := _ACTED_ON.get(word)) is not None:
                self._numbers[word] = _whole(word, following, least)
        if self.has("-nuts", "-rwm", "-mcsave") and not self.has("-mcmc", "-mceval"):
            raise InputError("Give the number of iterations too, as in -mcmc 1000.")

    def has(self, *names: str) -> bool:
        return any(name in self.words for name in names)

    def number(self, name: str, default: int) -> int:
        return self._numbers.get(name, default)

    def unused(self, asked: Collection[str]) -> list[str]:
        """Flags that neither we nor the template looked for."""
        known = {*_ACTED_ON, *_FILES, *_WITHOUT_EFFECT, *asked}
        flags = [word for word in self.words if word[:1] == "-" and word.lstrip("-")[:1].isalpha()]
        return [flag for flag in dict.fromkeys(flags) if flag not in known]


def _whole(flag: str, word: str, least: int) -> int:
    try:
        # R writes 100000 as 1e+05.
        if (number := float(word)).is_integer() and least <= number < 2**63:
            return int(number)
    except ValueError:
        pass
    raise InputError(f"{flag} needs a whole number of at least {least} after it, not {word!r}.")
