"""A configuration in SAM's saved format: a line `$name`, then that option's values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.state_space_age.structure import (
    CORRELATIONS,
    MEASURES,
    NONE,
    RECRUITMENTS,
    Structure,
)
from jaxstock.models.state_space_age.tables import Stock

_IMPLEMENTED = (
    "minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyLogFpar", "keyQpow",
    "keyVarF", "keyVarLogN", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode",
    "noScaledYears", "keyScaledYears", "keyParScaledYA", "fbarRange", "keyBiomassTreat",
)  # fmt: skip
# The options that are not implemented, and the values that leave each at its default.
_DEFAULTS: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("keyVarLogP", "constRecBreaks", "keyXtraSd"), ()),
    **dict.fromkeys(("fixVarToWeight", "fracMixF", "fracMixN", "fracMixObs", "initState"), (0,)),
    **dict.fromkeys(("logNMeanAssumption", "logNMeanCorrection"), (0,)),
    **{f"{part}Model": (0,) for part in ("stockWeight", "catchWeight", "mature", "mortality")},
    **{
        f"key{part}{kind}": ("NA",)
        for part in ("StockWeight", "CatchWeight", "Mature", "Mortality")
        for kind in ("Mean", "ObsVar")
    },
    "obsLikelihoodFlag": ("LN",),
    "predVarObsLink": (-1, "NA"),
    "hockeyStickCurve": (20, "NA"),
}


@dataclass
class _Option:
    """Its values are whole numbers where they can be, and otherwise words."""

    name: str
    place: str
    rows: list[list[Any]] = field(default_factory=list)

    @property
    def values(self) -> list[Any]:
        return [value for row in self.rows for value in row]

    def refusal(self, message: str) -> js.InputError:
        return js.InputError(f"{self.place}: {self.name} {message}")

    def vector(self, size: int, each: str) -> list[Any]:
        if len(self.values) != size:
            raise self.refusal(f"has {len(self.values)} values, but needs {size}: {each}.")
        return self.values

    def whole(self, size: int, each: str) -> np.ndarray:
        values = [NONE if value == "NA" else value for value in self.vector(size, each)]
        for value in values:
            if not isinstance(value, int):
                raise self.refusal(f"holds '{value}', which is not a whole number.")
        return np.maximum(np.array(values, dtype=int), NONE)

    def matrix(self, shape: tuple[int, int], each: str) -> np.ndarray:
        # R wraps a wide matrix into blocks of columns.
        rows = [sum(self.rows[at :: shape[0]], []) for at in range(shape[0])]
        if len(self.rows) == shape[0] and len(set(map(len, rows))) == 1:
            # SAM never looks at columns beyond the last age.
            rows = [row[: shape[1]] for row in rows]
        if len(self.rows) % shape[0] or any(len(row) != shape[1] for row in rows):
            raise self.refusal(f"needs {shape[0]} rows of {shape[1]} values: {each}.")
        return _Option(self.name, self.place, rows).whole(math.prod(shape), each).reshape(shape)

    def choice(self, value: Any, choices: Mapping[Any, Any]) -> Any:
        if value not in choices:
            known = ", ".join(f"{code} ({meaning})" for code, meaning in choices.items())
            raise self.refusal(f"= {value} is not implemented. Use one of {known}.")
        return choices[value]

    def single(self, choices: Mapping[Any, Any]) -> Any:
        return self.choice(self.vector(1, "there is one catch fleet")[0], choices)


def apply(lines: js.Rows, stock: Stock, structure: Structure) -> None:
    """Put the file's options in place of the structure's own. What it lacks stays as it is."""
    options = _options(lines)
    _require_implemented(options)
    for name, age in (("minAge", stock.ages[0]), ("maxAge", stock.ages[-1])):
        if name in options and options[name].values != [age]:
            raise options[name].refusal(
                f"is not {age}, and the data have the ages {stock.ages[0]} to {stock.ages[-1]}. "
                "Use the configuration that was saved for these data."
            )
    names = ", ".join(fleet.name for fleet in stock.fleets)
    shape = len(stock.fleets), stock.ages.size
    each = f"a row for each fleet ({names}), and a column an age. Further catch fleets and tags "
    each += "are not implemented"
    readers: dict[str, tuple[str, Callable[[_Option], Any]]] = {
        "keyLogFsta": ("fishing", lambda option: _states(option, option.matrix(shape, each))),
        "keyVarF": ("fishing_sd", lambda option: option.matrix(shape, each)[0]),
        "keyVarLogN": ("numbers_sd", lambda option: option.whole(shape[1], "one an age")),
        "keyLogFpar": ("catchability", lambda option: option.matrix(shape, each)),
        "keyQpow": ("power", lambda option: option.matrix(shape, each)),
        "keyVarObs": ("sd", lambda option: option.matrix(shape, each)),
        "corFlag": ("correlation", lambda option: option.single(dict(enumerate(CORRELATIONS)))),
        "stockRecruitmentModelCode": (
            "recruitment",
            lambda option: option.single(dict(enumerate(RECRUITMENTS))),
        ),
        "fbarRange": ("mean_ages", lambda option: tuple(option.whole(2, "two ages").tolist())),
        "maxAgePlusGroup": ("plus_group", lambda option: _plus_groups(option, structure, names)),
        "keyBiomassTreat": ("measures", lambda option: _measures(option, stock, names)),
    }
    for name, (part, read) in readers.items():
        if name in options:
            setattr(structure, part, read(options[name]))
    if "obsCorStruct" in options:
        kinds = options["obsCorStruct"]
        correlated = [
            kinds.choice(kind, {"ID": "independent", "AR": "correlated"}) == "correlated"
            for kind in kinds.vector(shape[0], f"one for each of {names}")
        ]
        if "keyCorObs" in options and any(correlated):
            keys = options["keyCorObs"].matrix(
                (shape[0], shape[1] - 1), "a row a fleet, and a column for each pair of ages"
            )
            structure.distance[correlated] = keys[correlated]
    _scale(options, stock, structure)


def _options(lines: js.Rows) -> dict[str, _Option]:
    options: dict[str, _Option] = {}
    option = None
    for number, text in zip(lines.lines, lines["text"].tolist(), strict=True):
        place, words = f"{lines.source}, line {number}", text.partition("#")[0].split()
        if words and words[0].startswith("$"):
            name = words.pop(0)[1:]
            if name in options:
                raise js.InputError(f"{place}: {name} is given twice. Keep one.")
            option = options[name] = _Option(name, place)
        if words and option is None:
            raise js.InputError(
                f"{place}: this is not SAM's saved format, in which each option begins with a "
                "line such as $minAge. Save the configuration with saveConf."
            )
        if words and option:
            option.rows.append([_value(word) for word in words])
    if not options:
        raise js.InputError(f"{lines.source} holds no option. Remove it, to use SAM's defaults.")
    return options


def _value(word: str) -> Any:
    try:
        number = float(word)
    except ValueError:
        return word.strip("\"'")
    return int(number) if number.is_integer() and abs(number) < 1e9 else word


def _require_implemented(options: Mapping[str, _Option]) -> None:
    for name, option in options.items():
        defaults = _DEFAULTS.get(name, ())
        odd = [] if name in _IMPLEMENTED else [v for v in option.values if v not in defaults]
        if odd and name not in _DEFAULTS:
            raise option.refusal(
                "is not an option that this model knows, and so cannot be honoured. Check its "
                "spelling, or remove it if it is at SAM's default."
            )
        if odd:
            usual = " or ".join(map(str, defaults)) or "no value"
            raise option.refusal(
                f"= {odd[0]} is not implemented, so this assessment cannot be reproduced. Only "
                f"its default ({usual}) is."
            )


def _states(option: _Option, keys: np.ndarray) -> np.ndarray:
    if (keys[1:] != NONE).any():
        raise option.refusal("gives F to a second fleet, which is not implemented.")
    if np.unique(keys[0][keys[0] != NONE]).size != keys.max() + 1:
        raise option.refusal("skips a number. Number the states from 0, without gaps.")
    return keys[0]


def _plus_groups(option: _Option, structure: Structure, names: str) -> list[bool]:
    """Older files give only the catch's."""
    size = 1 if len(option.values) == 1 else len(structure.plus_group)
    flags = option.vector(size, f"one for each of {names}")
    given = [option.choice(flag, {0: "no", 1: "yes"}) == "yes" for flag in flags]
    return given + structure.plus_group[size:]


def _measures(option: _Option, stock: Stock, names: str) -> list[str]:
    codes = option.vector(len(stock.fleets), f"one for each of {names}")
    pairs = zip(stock.fleets, codes, strict=True)
    return ["" if fleet.has_ages else option.choice(code, MEASURES) for fleet, code in pairs]


def _scale(options: Mapping[str, _Option], stock: Stock, structure: Structure) -> None:
    if "noScaledYears" not in options:
        for name in ("keyScaledYears", "keyParScaledYA"):
            if name in options and options[name].values:
                raise options[name].refusal("needs noScaledYears too.")
        return
    number = options["noScaledYears"]
    count = int(number.whole(1, "the number of years")[0])
    if count <= 0:
        return
    if not {"keyScaledYears", "keyParScaledYA"} <= options.keys():
        raise number.refusal("needs keyScaledYears and keyParScaledYA too.")
    years = options["keyScaledYears"].whole(count, "as many as noScaledYears")
    keys = options["keyParScaledYA"].matrix(
        (count, stock.ages.size), "a row for each scaled year, and a column an age"
    )
    if not np.isin(years, stock.years).all() or np.unique(years).size < count:
        raise options["keyScaledYears"].refusal(
            f"must be different years from {stock.years[0]} to {stock.years[-1]}."
        )
    structure.scale[years - stock.years[0]] = keys
