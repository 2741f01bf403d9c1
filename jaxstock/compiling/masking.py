"""The engine's mask over a problem's data and parameters, as one flat vector."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxstock.compiling.packing import Structure
from jaxstock.core.layout import Slot
from jaxstock.core.masks import Path, mask_of


class Key(NamedTuple):
    """An array of the data, which is observed, or a parameter, which is not."""

    observed: bool
    path: Path


def places(structure: Structure, slots: tuple[Slot, ...]) -> dict[Key, slice]:
    """Where each array lies in the vector."""
    shapes = {Key(True, path): shape for path, shape in _shapes(structure)}
    shapes |= {Key(False, (slot.name,)): slot.shape for slot in slots}
    found, end = {}, 0
    for key, shape in shapes.items():
        begin, end = end, end + math.prod(shape)
        found[key] = slice(begin, end)
    return found


def flattened(
    hidden: Mapping[Key, np.ndarray], structure: Structure, slots: tuple[Slot, ...], size: int
) -> np.ndarray:
    vector = np.zeros(size, dtype=bool)
    spans = places(structure, slots) if hidden else {}
    for key, mask in hidden.items():
        vector[spans[key]] = mask.ravel()
    return vector


def keys_by_identity(data: Any, parameters: Mapping[str, Any]) -> dict[int, Key]:
    """The key of each array, by its `id`, which is all that a mark can know it by."""
    keys = {id(array): Key(True, path) for path, array in _arrays(data)}
    return keys | {id(array): Key(False, (name,)) for name, array in parameters.items()}


@contextlib.contextmanager
def masked(
    vector: Any, spans: Mapping[Key, slice], keys: Mapping[int, Key], marked: dict[Key, bool]
) -> Iterator[None]:
    """Gives marks their masks. `marked` gains each array, and whether it must hold counts."""

    def mask(source: Any, holds_counts: bool) -> Any:
        if (key := keys.get(id(source))) is None or key not in spans:
            return None
        marked[key] = marked.get(key, False) or holds_counts
        return vector[spans[key]].reshape(source.shape)

    token = mask_of.set(mask)
    try:
        yield
    finally:
        mask_of.reset(token)


def _shapes(node: Structure, path: Path = ()) -> Iterator[tuple[Path, tuple[int, ...]]]:
    if node[0] == "array":
        yield path, node[2]
    elif node[0] in ("dict", "named", "tuple"):
        for key, child in node[1] if node[0] == "dict" else enumerate(node[-1]):
            yield from _shapes(child, (*path, key))


def _arrays(tree: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    if isinstance(tree, Mapping | tuple):
        for key, child in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
            yield from _arrays(child, (*path, key))
    else:
        yield path, tree
