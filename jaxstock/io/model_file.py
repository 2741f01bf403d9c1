"""Loading a user's model from a .py file."""

import sys
import traceback
from pathlib import Path
from types import ModuleType

from jaxstock.core.errors import InputError
from jaxstock.core.model import Model
from jaxstock.io.sources import decode, read_bytes

MODEL_MODULE_PREFIX = "_jaxstock_model_"


def load_model(path: Path) -> Model:
    """Run a model file afresh, so that an edit always takes effect."""
    source = decode(read_bytes(path), path)
    module = ModuleType(MODEL_MODULE_PREFIX + path.stem)
    module.__file__ = str(path)
    folder = path.resolve().parent
    before = set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(folder))
    # Python checks bytecode by the second, which can miss a quick edit to an imported file.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        raise user_code_error(error, path) from error
    finally:
        sys.dont_write_bytecode = writes_bytecode
        sys.path.remove(str(folder))
        # Forgetting its neighbours reloads them next time, and lets Dask send them by value.
        for name in set(sys.modules) - before:
            file = Path(getattr(sys.modules[name], "__file__", None) or "/")
            top = name.partition(".")[0]
            neighbour = file == folder / f"{top}.py" or file.is_relative_to(folder / top)
            if name == module.__name__ or (neighbour and top != "jaxstock"):
                del sys.modules[name]
    if not isinstance(getattr(module, "model", None), Model):
        raise InputError(f"{path} defines no model. End it with model = js.Model(...).")
    return module.model


def user_code_error(error: Exception, path: Path) -> InputError:
    """An exception from a model file, as one message with its line."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
    message = str(error).strip().partition("\n")[0]
    return InputError(f"{path}, line {line}: {type(error).__name__}: {message}")
