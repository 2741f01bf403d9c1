"""The most memory that this process has held."""

import ctypes
import sys
from typing import Any

_MEGABYTE = 2**20


def peak_megabytes(device: Any) -> dict[str, float]:
    """Of the process, and of the device if that has memory of its own."""
    peaks = {"peak_megabytes": _peak_bytes() / _MEGABYTE}
    if on_device := (device.memory_stats() or {}).get("peak_bytes_in_use"):
        peaks["device_peak_megabytes"] = on_device / _MEGABYTE
    return peaks


def _peak_bytes() -> int:
    if sys.platform == "win32":
        # PROCESS_MEMORY_COUNTERS on 64 bits: two counts share a word, and the peak is next.
        counters, this_process = (ctypes.c_size_t * 9)(), ctypes.c_void_p(-1)
        ctypes.windll.psapi.GetProcessMemoryInfo(this_process, counters, ctypes.sizeof(counters))
        return counters[1]
    import resource

    # macOS counts bytes, and Linux kilobytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
