"""Strings, the methods of streams, and the clock."""

import re
import time
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter.machine import Location
from jaxstock.admb.template.library.registry import Call, define
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.scalars import whole
from jaxstock.admb.template.values.streams import FLAGS, Stream, flag_setter, limited, setter
from jaxstock.admb.template.values.types import BOOL, DOUBLE, INT, OTHER, STREAM, TEXT, VOID

NOWHERE = 2**62
_FORMAT = re.compile(r"%([-+ #0]*\d{0,3}(?:\.\d{0,3})?)[lhL]*(.?)")


def _leading(pattern: str, text: str) -> str:
    found = re.match(rf"\s*[-+]?{pattern}", text)
    return found[0] if found else "0"


define("atoi atol stoi", "t", INT)(lambda text: int(_leading(r"\d{1,18}", text)))
define("atof stod", "t", DOUBLE)(lambda s: float(_leading(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", s)))
define("strlen length", "t", INT)(len)
define("strcmp .compare", "tt", INT)(lambda a, b: (a > b) - (a < b))
define("pos", "tt", INT)(lambda part, text: text.find(part) + 1)
define("to_lower", "t", TEXT)(str.lower)
define("to_upper", "t", TEXT)(str.upper)
define(".c_str", "t", TEXT)(str)
define(".str", "s", TEXT)(lambda stream: stream.text)
define(".substr", "t00?", TEXT)(lambda text, begin, count=NOWHERE: text[begin : begin + count])


@define("str itoa to_string", "0(t?0)?", TEXT, located=(1,), call=True)
def _as_text(call: Call, number: Any, *rest: Any) -> str:
    """In `itoa`, a buffer may come before the radix."""
    radix = rest[1] if len(rest) == 2 else rest[0][0][rest[0][1]] if rest else 10
    if not call.types[0].whole or radix != 10:
        raise unsupported("Turning anything but a whole number into decimal text")
    text = str(whole(number, "this text"))
    if len(rest) == 2:
        _set(call, rest[0], text)
    return text


def _finder(matches: Callable[[str, int, str], bool]) -> Callable[..., int]:
    def find(text: str, wanted: str, begin: int = 0) -> int:
        return next((at for at in range(begin, len(text)) if matches(text, at, wanted)), NOWHERE)

    return find


define(".find", "tt0?", INT)(_finder(lambda text, at, part: text.startswith(part, at)))
define(".find_first_of", "tt0?", INT)(_finder(lambda text, at, some: text[at] in some))
define(".find_first_not_of", "tt0?", INT)(_finder(lambda text, at, some: text[at] not in some))


def _set(call: Call, place: Location, value: Any) -> None:
    call.machine.paths.write(place[0], place[1], value)


@define(".clear .erase", "[t1l](00)?|s", VOID, located=(0,), call=True)
def _erase(call: Call, target: Any, begin: int = 0, end: int = NOWHERE) -> None:
    if isinstance(target, Array):
        items = target.values()
        call.machine.paths.reshaping(target).become(Array(items[:begin] + items[end:], 0))
    elif isinstance(held := target[0][target[1]], Stream):
        held.failed = held.ended = False
    else:
        _set(call, target, held[:begin] + held[begin + end :])


define("strcpy", "tt", VOID, located=(0,), call=True)(_set)


@define("strcat .append", "tt", VOID, located=(0,), call=True)
def _append(call: Call, place: Location, text: str) -> None:
    _set(call, place, limited(place[0][place[1]] + text))


def _formatted(layout: str, values: tuple[Any, ...]) -> str:
    given = iter(values)

    def one(found: re.Match[str]) -> str:
        if found[2] == "%":
            return "%"
        if not found[2] or found[2] not in "diufeEgGsc":
            raise unsupported(f"The format {found[0]}")
        value = next(given, None)
        if value is None:
            raise Fault("the format asks for more values than it is given.")
        return "" if value.__class__ is Node else f"%{found[1]}{found[2]}" % value

    return limited(_FORMAT.sub(one, layout))


@define("printf ad_printf", "t[0t]*", VOID, call=True)
def _print(call: Call, layout: str, *values: Any) -> None:
    Stream("ostream", call.machine.files, call.machine.console).put(_formatted(layout, values))


@define("sprintf", "tt[0t]*", VOID, located=(0,), call=True)
def _print_to_text(call: Call, place: Location, layout: str, *values: Any) -> None:
    _set(call, place, _formatted(layout, values))


define("setprecision", "0", OTHER)(lambda digits: setter("precision", whole(digits, "a precision")))
define("setw", "0", OTHER)(lambda width: setter("width", whole(width, "a width")))
define("setfill", "t", OTHER)(lambda character: setter("fill", character[:1] or " "))
define("setiosflags", "0", OTHER)(flag_setter)
define("resetiosflags", "0", OTHER)(lambda flags: flag_setter(0, flags))
define("setshowpoint", "", OTHER)(lambda: flag_setter(FLAGS["showpoint"]))
define("setfixed", "", OTHER)(lambda: flag_setter(FLAGS["fixed"], FLAGS["floatfield"]))
define("setscientific", "", OTHER)(lambda: flag_setter(FLAGS["scientific"], FLAGS["floatfield"]))
define(".setf", "s00?", VOID)(lambda stream, flags, group=0: flag_setter(flags, group)(stream))
define(".unsetf", "s0", VOID)(lambda stream, flags: flag_setter(0, flags)(stream))
define(".open", "st0?", VOID)(Stream.open)
define(".close", "s", VOID)(Stream.close)
define(".flush", "s", VOID)(lambda stream: None)
define(".is_open", "s", BOOL)(lambda stream: stream.is_open)
define(".good", "s", BOOL)(lambda stream: not (stream.failed or stream.ended))
define(".fail", "s", BOOL)(lambda stream: stream.failed)
define(".bad", "s", BOOL)(lambda stream: False)
define(".eof", "s", BOOL)(lambda stream: stream.ended)


def _define_setting(name: str) -> None:
    @define(f".{name}", "s0?", INT)
    def setting(stream: Stream, *new: Any) -> int:
        old = getattr(stream, name)
        setattr(stream, name, whole(new[0], f"a {name}") if new else old)
        return old


_define_setting("precision")
_define_setting("width")


@define("getline", "stt?", STREAM, located=(1,), call=True)
def _read_line(call: Call, stream: Stream, place: Location, ending: str = "\n") -> Stream:
    _set(call, place, stream.line(ending or "\n") or "")
    return stream


@define("time", "0", INT, located=(0,), call=True)
def _time(call: Call, place: Location) -> int:
    # Not journalled: the time of day is no part of a model.
    place[0][place[1]] = now = int(time.time())
    return now


@define("strftime", "t0to", VOID, located=(0,), call=True)
def _format_time(call: Call, place: Location, room: int, layout: str, moment: Any) -> None:
    _set(call, place, time.strftime(layout[:room], moment))


define("clock", "", INT)(lambda: int(time.process_time() * 1e6))
define("difftime", "00", DOUBLE)(lambda later, earlier: float(later - earlier))
define("ctime", "0", TEXT)(lambda moment: time.ctime(moment) + "\n")
define("localtime", "0", OTHER)(time.localtime)
define("asctime", "o", TEXT)(lambda moment: time.asctime(moment) + "\n")
