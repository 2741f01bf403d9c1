"""The static types of a template's variables and expressions."""

from collections.abc import Iterable
from typing import NamedTuple


class Type(NamedTuple):
    """What an element is, and how many indices reach one."""

    base: str
    rank: int = 0

    @property
    def numeric(self) -> bool:
        return self.base in NUMERIC

    @property
    def whole(self) -> bool:
        return self.base in ("bool", "int")

    def __str__(self) -> str:
        return next((name for name, named in NAMED.items() if named == self), self.base)


# In the order in which they promote. A "variable" is a number that ADMB differentiates.
NUMERIC = ("bool", "int", "double", "variable")
BOOL, INT, DOUBLE, VARIABLE = map(Type, NUMERIC)
TEXT, CHAR, VOID, STREAM, OTHER = map(Type, ("text", "char", "void", "stream", "other"))
GENERATOR, SPLINE, AUTO = map(Type, ("generator", "spline", "auto"))
# An entry in ADMB's own list of the parameters.
PARAMETER = Type("parameter")
# A copy of this class is another name for the same number.
SHARED = "prevariable"

_NAMES = {
    BOOL: "bool",
    INT: "int long short unsigned size_t time_t clock_t size_type streampos streamsize data_int",
    DOUBLE: "double float data_number",
    VARIABLE: "dvariable prevariable funnel_dvariable df1b2variable named_dvariable "
    "param_init_number param_init_bounded_number",
    TEXT: "adstring string line_adstring",
    CHAR: "char",
    VOID: "void",
    AUTO: "auto",
    STREAM: "ofstream ifstream cifstream ostream istream fstream stringstream ostringstream "
    "istringstream uostream uistream",
    GENERATOR: "random_number_generator",
    SPLINE: "vcubic_spline_function cubic_spline_function",
    OTHER: "tm",
    Type("text", 1): "adstring_array",
    Type("int", 1): "ivector lvector data_ivector",
    Type("int", 2): "imatrix lmatrix data_imatrix",
    Type("double", 1): "dvector data_vector independent_variables",
    Type("double", 2): "dmatrix data_matrix",
    Type("variable", 1): "dvar_vector df1b2vector named_dvar_vector param_init_vector "
    "param_init_bounded_vector param_init_bounded_dev_vector param_init_number_vector "
    "param_init_bounded_number_vector",
    Type("variable", 2): "dvar_matrix df1b2matrix named_dvar_matrix param_init_matrix",
}
for _rank in range(3, 8):
    _NAMES[Type("int", _rank)] = f"i{_rank}_array"
    _NAMES[Type("double", _rank)] = f"d{_rank}_array"
    _NAMES[Type("variable", _rank)] = f"dvar{_rank}_array"
NAMED = {name: kind for kind, names in _NAMES.items() for name in names.split()}


def promoted(types: Iterable[Type], least: str = "int") -> str:
    """The base of an arithmetic result."""
    return max([least, *(kind.base for kind in types if kind.numeric)], key=NUMERIC.index)
