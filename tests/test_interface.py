"""Every name, argument and flag of every release still exists. tests/interface lists them."""

import json

import pytest
from conftest import ROOT
from interface_of import describe


def breaks(old, new):
    """What would stop a call written for the old arguments from meaning the same."""
    by_position = [[a for a in side if not a.startswith("*")] for side in (old, new)]
    found = [
        argument
        for at, argument in enumerate(by_position[0])
        if not any(same(argument, now) for now in by_position[1][at : at + 1])
    ]
    found += [a for a in old if not any(same(a.lstrip("*"), now.lstrip("*")) for now in new)]
    required = [a for a in new if "=" not in a and not a.startswith(("**", "..."))]
    return sorted({*found, *(a for a in required if a not in old and f"*{a}" not in old)})


def same(old, new):
    return old == new or ("=" not in old and new.startswith(f"{old}="))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "interface").glob("*.json")), ids=lambda p: p.stem
)
def test_nothing_released_has_gone(path):
    now, released = describe(ROOT / "docs" / "api.md"), json.loads(path.read_text())
    assert not released.keys() - now.keys()
    assert not {name: b for name, old in released.items() if (b := breaks(old, now[name]))}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a", "b=1", "d=3", "*c=2", "*e=4"], []),
        (["a=0", "b=1", "c=2"], []),
        (["a", "*c=2"], ["b=1"]),
        (["a", "d=3", "b=1", "*c=2"], ["b=1"]),
        (["a", "b=1", "*c=5"], ["*c=2"]),
        (["a", "b=1", "*c=2", "*e"], ["*e"]),
    ],
)
def test_a_break_is_seen(new, broken):
    assert breaks(["a", "b=1", "*c=2"], new) == broken
