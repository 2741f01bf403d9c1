"""Compiling an expression."""

import re
from collections.abc import Callable

from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter import calls, functions, indexing, operators
from jaxstock.admb.template.interpreter.code import (
    NULL,
    Code,
    combined,
    constant,
    converted,
    mapped,
)
from jaxstock.admb.template.interpreter.construction import constructed
from jaxstock.admb.template.interpreter.scope import Scope
from jaxstock.admb.template.library import LIBRARY
from jaxstock.admb.template.parsing.syntax import LESS, Syntax, field, shown, text
from jaxstock.admb.template.values.types import (
    BOOL,
    CHAR,
    DOUBLE,
    GENERATOR,
    INT,
    OTHER,
    SPLINE,
    STREAM,
    TEXT,
    VARIABLE,
    VOID,
    Type,
)
from jaxstock.core.errors import unknown

_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "a": "\a", "b": "\b", "f": "\f", "v": "\v"}
_NAMES = ("identifier", "primitive_type", "qualified_identifier", "template_function")
_OWN_SCOPES = re.compile(r"^(?:::)?(?:model_parameters::|model_data::|function_minimizer::)?")
_LIBRARY_SCOPES = re.compile(r"^(?:::)?(?:std::)?(?:ad_comm::)?")


def expression(node: Syntax, scope: Scope) -> Code:
    compiler = _COMPILERS.get(node.type)
    if compiler is None:
        raise unsupported(f"`{shown(node)}`, a {node.type.replace('_', ' ')},")
    return compiler(node, scope)


def expressions(nodes: list[Syntax], scope: Scope) -> list[Code]:
    return [expression(node, scope) for node in nodes]


def _number(node: Syntax, scope: Scope) -> Code:
    word = text(node).lower().replace(" ", "")
    if re.fullmatch(r"[-+]?(?:0x[\da-f]{1,15}|0[0-7]{0,20}|[1-9]\d{0,18})[ul]*", word):
        digits = word.rstrip("ul")
        base = 16 if "x" in digits else 8 if digits.lstrip("+-")[0] == "0" else 10
        return constant(int(digits, base), INT)
    try:
        return constant(float(word.rstrip("fl")), DOUBLE)
    except ValueError:
        raise Fault(f"{word} is not a number.") from None


def _text(node: Syntax, scope: Scope) -> Code:
    def unescape(match: re.Match[str]) -> str:
        word = match[1]
        if word[0] in "01234567" or len(word) > 1:
            return chr(int(word.lstrip("x"), 16 if word[0] == "x" else 8) % 256)
        return _ESCAPES.get(word, word)

    parts = node.named_children if node.type == "concatenated_string" else [node]
    if any(text(part)[0] not in "\"'" for part in parts):
        raise Fault(f"`{shown(node)}` is not valid C++.")
    pattern = r"\\([0-7]{1,3}|x[\da-fA-F]{1,2}|.)"
    value = "".join(re.sub(pattern, unescape, text(part)[1:-1]) for part in parts)
    return constant(value, CHAR if node.type == "char_literal" else TEXT)


def _resolved(node: Syntax, scope: Scope) -> tuple[str, Scope]:
    """A name without its namespace, and where to look for it."""
    name = text(node)
    if node.type == "identifier":
        return name, scope
    name = _OWN_SCOPES.sub("", name.replace(" ", ""))
    bare = _LIBRARY_SCOPES.sub("", name).replace("ios_base::", "ios::")
    return bare, scope if bare == name else scope.chain()[-1]


def _name(node: Syntax, scope: Scope) -> Code:
    name, scope = _resolved(node, scope)
    found = scope.find(name)
    if isinstance(found, Code):
        return found
    if found:
        # A pointer to a function of one number, for an integral.
        chosen = functions.best(found, (), [VARIABLE])
        if chosen is None:
            raise Fault(f"{name} is a function. Call it, as in {name}().")
        function = chosen[2]
        return constant(lambda x: function.call([constant(x, VARIABLE)]).run([]), OTHER)
    if "::" in name:
        raise unsupported(f"`{name}`")
    if name in LIBRARY and name.endswith("_phase"):
        raise Fault(f"{name} is a function. Call it, as in {name}().")
    hint = str(unknown("", name, [key for each in scope.chain() for key in each.names]))
    raise Fault(f"{name} is not declared. {''.join(hint.partition('Did you mean')[1:])}".strip())


def _binary(node: Syntax, scope: Scope) -> Code:
    # A report's chain of << can be too long to compile by recursion.
    chain = []
    while node.type == "binary_expression":
        chain.append(node)
        node = field(node, "left")
    left = expression(node, scope)
    for link in reversed(chain):
        symbol, operand = field(link, "operator").type, field(link, "right")
        right, paths = expression(operand, scope), scope.machine.paths
        if symbol in ("&&", "||"):
            sides = converted(right, BOOL), constant(symbol == "||", BOOL)
            left = operators.conditional(paths, left, *(sides if symbol == "&&" else sides[::-1]))
        elif left.type == STREAM and symbol == "<<":
            left = operators.insertion(left, right)
        elif left.type == STREAM and symbol == ">>":
            left = operators.extraction(scope.machine, left, right, shown(operand))
        else:
            left = operators.binary("<" if symbol == LESS else symbol, left, right)
    return left


def _unary(node: Syntax, scope: Scope) -> Code:
    return operators.unary(field(node, "operator").type, expression(field(node, "argument"), scope))


def _pointer(node: Syntax, scope: Scope) -> Code:
    """`*` and `&` change nothing, since the few pointers that are allowed act as their targets."""
    code = expression(field(node, "argument"), scope)
    if code.type.rank:
        raise unsupported(f"`{shown(node)}`, a pointer to an array,")
    return code


def _new(node: Syntax, scope: Scope) -> Code:
    kind, name = scope.class_of(field(node, "type"))
    if kind not in (STREAM, GENERATOR, SPLINE) or field(node, "declarator"):
        raise unsupported(f"`{shown(node)}`, a pointer to {kind},")
    given = field(node, "arguments")
    return constructed(
        scope.machine, kind, name, expressions(given.named_children if given else [], scope)
    )


def _update(node: Syntax, scope: Scope) -> Code:
    symbol, code = field(node, "operator"), expression(field(node, "argument"), scope)
    step, prefix = 1 if symbol.type == "++" else -1, symbol.start_byte == node.start_byte
    return operators.increment(scope.machine.paths, step, code, prefix=prefix)


def _assignment(node: Syntax, scope: Scope) -> Code:
    left, right = expressions([field(node, "left"), field(node, "right")], scope)
    return operators.assignment(scope.machine.paths, field(node, "operator").type[:-1], left, right)


def _conditional(node: Syntax, scope: Scope) -> Code:
    parts = [field(node, name) for name in ("condition", "consequence", "alternative")]
    return operators.conditional(scope.machine.paths, *expressions(parts, scope))


def _comma(node: Syntax, scope: Scope) -> Code:
    left, right = expressions([field(node, "left"), field(node, "right")], scope)
    return combined(lambda first, second: second, left, right, right.type)


def _cast(node: Syntax, scope: Scope) -> Code:
    kind = scope.class_of(field(node, "type"))[0]
    return _as_type(expression(field(node, "value"), scope), kind, text(field(node, "type")))


def _as_type(code: Code, kind: Type, spelling: str) -> Code:
    if kind == VOID or (code.type == kind and "&" in spelling):
        return code
    return converted(code, kind)


def _subscript(node: Syntax, scope: Scope) -> Code:
    array = field(node, "argument")
    code, indices = expression(array, scope), field(node, "indices").named_children
    # C's text begins at 0 and an adstring at 1, and only argv is known to be C's.
    if code.type == TEXT and re.match(r"(ad_comm :: )?argv \[", text(array)):
        position = mapped(lambda at: at + 1, converted(expression(indices[0], scope), INT), INT)
        return indexing.indexed(code, [position], shown(array))
    if code.type == TEXT or len(indices) != 1:
        raise unsupported(f"`{shown(node)}`, with square brackets,")
    return indexing.indexed(code, expressions(indices, scope), shown(array))


def _field(node: Syntax, scope: Scope) -> Code:
    owner = expression(field(node, "argument"), scope)
    return calls.library_call(f".{text(field(node, 'field'))}", [owner], scope)


def _call(node: Syntax, scope: Scope) -> Code:
    callee = field(node, "function")
    given = expressions(field(node, "arguments").named_children, scope)
    if callee.type == "field_expression":
        owner, method = field(callee, "argument"), text(field(callee, "field"))
        code = expression(owner, scope)
        if method == "sub" and code.type.rank and len(given) == 2:
            return indexing.part(code, *given, name=shown(owner))
        if method == "elem" and code.type.rank:
            return indexing.indexed(code, given, shown(owner))
        if method != "sd":
            return calls.library_call(f".{method}", [code, *given], scope)
    inner = callee.named_children[0] if callee.type == "parenthesized_expression" else callee
    if inner.type in _NAMES and (found := _named_call(inner, given, scope)):
        return found
    code = expression(callee, scope)
    if code.type == SPLINE:
        return calls.library_call(".interpolate", [code, *given], scope)
    return indexing.indexed(code, given, shown(callee))


def _named_call(callee: Syntax, given: list[Code], scope: Scope) -> Code | None:
    """A call of a function or a constructor, or None if the name is a variable's."""
    explicit = []
    if callee.type == "template_function":
        arguments = field(callee, "arguments")
        explicit = [scope.class_of(part) for part in arguments.named_children]
        callee = field(callee, "name")
        if text(callee) in ("static_cast", "const_cast"):
            return _as_type(given[0], explicit[0][0], text(arguments))
    name, home = _resolved(callee, scope)
    if isinstance(home.find(name), Code):
        return None
    if named := home.named_type(name):
        return constructed(scope.machine, *named, given)
    return calls.function_call(name, explicit, given, home, expression)


_COMPILERS: dict[str, Callable[[Syntax, Scope], Code]] = {
    "number_literal": _number,
    "string_literal": _text,
    "concatenated_string": _text,
    "char_literal": _text,
    "true": lambda node, scope: constant(True, BOOL),
    "false": lambda node, scope: constant(False, BOOL),
    "null": lambda node, scope: NULL,
    "identifier": _name,
    "qualified_identifier": _name,
    "parenthesized_expression": lambda node, scope: expression(node.named_children[0], scope),
    "condition_clause": lambda node, scope: expression(node.named_children[0], scope),
    "binary_expression": _binary,
    "unary_expression": _unary,
    "pointer_expression": _pointer,
    "new_expression": _new,
    # Python frees what is no longer used, and files are saved at the end.
    "delete_expression": lambda node, scope: constant(None, VOID),
    "update_expression": _update,
    "assignment_expression": _assignment,
    "conditional_expression": _conditional,
    "comma_expression": _comma,
    "cast_expression": _cast,
    "subscript_expression": _subscript,
    "field_expression": _field,
    "call_expression": _call,
}
