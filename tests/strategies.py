"""What the property tests share: seeded settings, and text that is nearly a valid file."""

import os

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

# JAXSTOCK_TEST_EXAMPLES makes a longer search.
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("JAXSTOCK_TEST_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
AWKWARD = [
    "", " ", "0", "1", "2", "-1", "1.5", "1,5", "1,234", "1.234", "1 234", "1e5", "1e999", "1e-999",
    "9" * 25, "9" * 5000, "-999", "nan", "inf", "-inf", "NA", "#N/A", "#REF!", "#", "# note", '"',
    "'", "²", "٣", "１", "é", "\x00", "\x1a", "\x0c", "\x85", "\ufeff", "1_0", "+", "-", ".", "6+",
    "1.#INF", "1.#QNAN", "=", ":", "{year}", "x",
]  # fmt: skip


def grids(words):
    """Rows of the words that a format knows, among awkward ones."""
    word = st.sampled_from(words) | st.sampled_from(AWKWARD)
    return st.lists(st.lists(word, max_size=6), max_size=7)


@st.composite
def damaged(draw, content):
    """The bytes with a few spans overwritten, added or cut."""
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        new = draw(st.binary(max_size=3) | st.sampled_from(AWKWARD).map(str.encode))
        content = content[:at] + new + content[at + draw(st.sampled_from([0, 1, 3, 9, 10**6])) :]
    return content
