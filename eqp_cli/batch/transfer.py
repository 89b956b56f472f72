"""Messages between processes, with large arrays sent from their own memory and read straight into new memory.

`Connection.send` and `recv` copy each array several times, which for a large problem takes a tenth of its solve.
"""

from __future__ import annotations

import os
import pickle
from typing import Any

import numpy as np

_LARGE_BYTES = 1 << 16  # under this, a copy costs less than a call of the system


def send(connection: Any, message: object) -> None:
    """Pickles all of it before any is written, so a message that cannot be pickled leaves the connection sound."""
    large: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        content = buffer.raw()
        if content.nbytes < _LARGE_BYTES or os.name != "posix":  # Windows has handles in place of descriptors
            return True
        large.append(content)
        return False

    rest = pickle.dumps(message, protocol=5, buffer_callback=stays_inside)
    connection.send_bytes(pickle.dumps((rest, [content.nbytes for content in large])))
    for unsent in large:
        while unsent:
            unsent = unsent[os.write(connection.fileno(), unsent) :]


def receive(connection: Any) -> object:
    """Raises EOFError or OSError if the sender has gone, even in the middle of a message."""
    rest, sizes = pickle.loads(connection.recv_bytes())
    return pickle.loads(rest, buffers=[_read(connection.fileno(), size) for size in sizes])


def _read(descriptor: int, size: int) -> memoryview:
    content = unread = np.empty(size, dtype=np.uint8).data
    while unread:
        count = os.readv(descriptor, [unread])
        if not count:
            raise EOFError
        unread = unread[count:]
    return content
