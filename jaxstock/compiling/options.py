"""How JAX and XLA are set up: for float64, and for many short calls of small loops."""

import os
from typing import Any


def configure_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        # A batch has its own threads, and passing each call to XLA's leaves the cores idle.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    # XLA takes this option only from the environment, and reads that once, at first use.
    flags = os.environ.get("XLA_FLAGS", "")
    if _is_old_xla() and "xla_backend_extra_options" not in flags:
        option = "xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
        os.environ["XLA_FLAGS"] = f"{flags} --{option}".strip()


def compiler_options(device: Any) -> dict[str, Any]:
    """Options that pay on this version of XLA. The user's own XLA_FLAGS take precedence."""
    if device.platform != "cpu":
        return {}
    # Handing long sums to YNNPACK breaks a loop apart, and makes a long series five times as slow.
    options: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
    # LLVM's third level takes a third longer to compile, and its code is no faster.
    options["xla_backend_optimization_level"] = 2
    if _is_old_xla():
        # The older emitters compile these small loops in 60% of the time, and run them faster.
        options["xla_cpu_use_fusion_emitters"] = False
    flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in flags}


def _is_old_xla() -> bool:
    import jax

    return jax.__version_info__ < (0, 11)
