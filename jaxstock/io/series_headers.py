"""Judging from its header whether a column of a wide table is a series.

Names are free, so a header is only refused where it can hardly name one. Less gives a warning.
"""

import re
from collections.abc import Iterable
from typing import Literal

from jaxstock.io.notes import words_of

# Words that show a column to describe another, and not to be an index itself.
_ERROR = re.compile(
    r"(log)?(cv|se|sd|sem|std(err|dev)?|sigma|var(iance)?|err(or)?)(log)?|standard(error|deviation)"
    r"|lower|upper|[lu]c[il]|ci"
)
_ALONE = re.compile(
    r"n|tows|hauls|sets|stations|effort|catch|landings|weight|wt|month|season|quarter|day|date"
    r"|age|length|fleet|gear|area|samplesize|timing"
)
_AMOUNT = (
    r"catch(?:es)?|landings?|discards?|removals|yield|effort|tows|hauls|sets|stations|hooks|trips"
    r"|samples|samplesize|observations"
)
_QUALIFIER = r"total|tot|annual|reported|nominal|fishing|number|num|no|nr|n|of|in"
_UNIT = r"t|mt|kt|kg|lbs?|tonnes|tons|days|hours|hrs|h|thousands|millions"
_AN_AMOUNT = re.compile(rf"(?:{_QUALIFIER})*(?:{_AMOUNT})(?:{_QUALIFIER}|{_UNIT}|{_AMOUNT})*")
# R reads the header kg/tow as kg.tow.
_RATE = re.compile(r"per|rates?|index|indices|[cl]pue|tow|haul|set|hook|trip|hour|hr|day")
_COVARIATE = re.compile(
    r"(mean|avg|average|bottom|surface)?(depth|temp(erature)?|sst|salinity|lat(itude)?"
    r"|lon(gitude)?|length|weight|wt|age)|tac|quota|price|days(fished|atsea)?|hours(fished)?"
    r"|vessels|boats|nobs|nsamp|neff|ess|lwr|upr|low|high|min|max"
)
_LIMIT = re.compile(
    r"[\d.,]+%(ile)?|[\d.,]+(th)?(percentile|quantile)|[xqp]?(2\.5|97\.5|0\.025|0\.975)\.?"
    r"|[qp](025|975)|(l|u|lo|hi|low|high|lwr|upr)9[05]%?"
)
_LIKE_A_LIMIT = re.compile(r"%|(?<![^\W_])([qp]\.?(05|10|90|95|025|975)|[lu]9[05])$")
# Beside the series CPUE, these make CPUE_low or nCPUE doubtful.
_OF_ANOTHER = re.compile(r"lo|hi|low|high|lwr|upr|min|max|n|log|ln|fit(ted)?|pred(icted)?")
_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_LONGEST_JUDGED = 200

Judgement = Literal["series", "doubtful", "other"]


def judged(header: str, neighbours: Iterable[str], value: str) -> Judgement:
    """`neighbours` head the table's other columns, and `value` names what a series holds."""
    header = header[:_LONGEST_JUDGED]
    words, bare = words_of(header), _BRACKETS.sub(" ", header)
    whole, bare_words = "".join(words), words_of(bare)
    # An index may be of one age or area, as "Age 1" is. Digits in brackets may be a unit's.
    has_digit, numbered = (bool(re.search(r"\d", text)) for text in (header, bare))
    is_rate = words[:1] != ["effort"] and ("/" in header or any(map(_RATE.fullmatch, words)))
    added = _additions(header, neighbours)
    # A table of errors may well say so in its headers.
    of_errors = bool(_ERROR.fullmatch(value))
    if (
        (not of_errors and any(map(_ERROR.fullmatch, [*words, whole, *added])))
        or (_ALONE.fullmatch(whole) and not has_digit)
        or (_AN_AMOUNT.fullmatch("".join(bare_words)) and not numbered and not is_rate)
        or _LIMIT.fullmatch(re.sub(r"[\s_]", "", header.casefold()))
    ):
        return "other"
    if (
        (not of_errors and (whole.endswith("cv") or re.search(r"[A-Z]{2}(se|sd)$", header)))
        or (any(map(_AN_AMOUNT.fullmatch, words)) and not is_rate)
        or (_COVARIATE.fullmatch("".join(bare_words)) and not is_rate and not has_digit)
        or _LIKE_A_LIMIT.search(header.casefold())
        or any(map(_OF_ANOTHER.fullmatch, added))
    ):
        return "doubtful"
    return "series"


def _additions(header: str, neighbours: Iterable[str]) -> list[str]:
    """What a header has before or after each neighbour's name, as CPUEcv has cv."""
    own = _letters_and_digits(header)
    names = (name for name in map(_letters_and_digits, neighbours) if len(name) > 1)
    rests = (rest for name in names for rest in (own.removeprefix(name), own.removesuffix(name)))
    return [rest for rest in rests if rest != own]


def _letters_and_digits(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())
