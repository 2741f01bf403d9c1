"""A file that gains a record as each job ends, so that a killed batch can resume."""

import hashlib
import io
import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.core.errors import BatchError
from jaxstock.io.folder import explaining

Outcome = dict[str, np.ndarray]
# A record's job number, length and checksum.
_RECORD = struct.Struct("<QQI")


def other_inputs(path: Path) -> BatchError:
    return BatchError(
        f"{path} belongs to an interrupted batch with other inputs or another model, so it cannot "
        "be resumed. Restore those, or start again with --restart (or delete that file)."
    )


class Checkpoint:
    """`finished` holds the outcomes of earlier runs with the same `identity`.

    The caller must be the only writer to the file's folder.
    """

    def __init__(self, path: Path, identity: str) -> None:
        header = hashlib.sha256(identity.encode()).digest()
        content = path.read_bytes() if path.exists() else b""
        if len(content) > len(header) and not content.startswith(header):
            raise other_inputs(path)
        self.finished: dict[int, Outcome] = {}
        end = len(header)
        while end + _RECORD.size <= len(content):
            job, length, checksum = _RECORD.unpack_from(content, end)
            body = content[end + _RECORD.size : end + _RECORD.size + length]
            # A kill in mid-write leaves a torn last record, and that job runs again.
            if not length or zlib.crc32(body, job) != checksum:
                break
            self.finished[job] = dict(np.load(io.BytesIO(body), allow_pickle=False))
            end += _RECORD.size + length
        with explaining(path.parent):
            if not self.finished:
                path.write_bytes(header)
            os.truncate(path, end)
        self._path = path

    def add(self, job: int, outcome: Outcome) -> None:
        archive = io.BytesIO()
        arrays: dict[str, Any] = outcome
        np.savez(archive, **arrays)
        body = archive.getvalue()
        with explaining(self._path.parent), open(self._path, "ab") as stream:
            stream.write(_RECORD.pack(job, len(body), zlib.crc32(body, job)) + body)
