"""Acting on a module as soon as it has been imported, without being the one to import it."""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def after_import(wanted: Callable[[str], bool], action: Callable[[ModuleType], None]) -> None:
    """Call `action` each time that a module with a `wanted` name has run, from now on."""
    sys.meta_path.insert(0, _Finder(wanted, action))


def with_jax(action: Callable[[], None]) -> None:
    """Call `action` once JAX is imported, which may be now."""
    if "jax" in sys.modules:
        action()
    else:
        after_import("jax".__eq__, lambda module: action())


class _Finder:
    """Finds a module as Python would have, and adds the action to its loading."""

    def __init__(self, wanted: Callable[[str], bool], action: Callable[[ModuleType], None]) -> None:
        self._wanted, self._action = wanted, action

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if not self._wanted(name):
            return None
        later = [
            f for f in sys.meta_path[sys.meta_path.index(self) + 1 :] if hasattr(f, "find_spec")
        ]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if spec and spec.loader:
            loader: Any = _Loader(spec.loader, self._action)
            spec.loader = loader
        return spec


class _Loader:
    def __init__(self, loader: Any, action: Callable[[ModuleType], None]) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: ModuleType) -> None:
        # The module keeps its own loader, for tools that ask it for source or data.
        assert module.__spec__
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
