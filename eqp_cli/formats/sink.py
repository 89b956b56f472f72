"""Write files whole or not at all, and never over an input."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from contextlib import suppress

from eqp_cli.core.errors import InputError, WriteError, printable


def _same_file(path: str, other: str) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other)) and os.path.isfile(path)
    except (OSError, ValueError):
        return False


def check_target(path: str, inputs: Iterable[str]) -> None:
    name = printable(path)
    if any(_same_file(path, other) for other in inputs):
        raise InputError(f"{name}: this is an input, and would be overwritten. Choose another name for the output.")
    if not path or os.path.isdir(path):
        raise InputError(f"{name}: this is a directory. Name a file to write.")
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise InputError(f"{name}: its directory does not exist. Create it, or choose another place.")


def write_file(path: str, data: bytes, append: bool = False) -> None:
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
            with open(path, "wb") as stream:
                stream.write(data)
        elif append and os.path.exists(path):
            _append(path, data)
        else:
            _replace(os.path.realpath(path), data, keep_rival=append)
    except OSError as error:
        raise WriteError(
            f"{printable(path)}: it cannot be written ({error.strerror}), and is left as it was."
        ) from None


def _append(path: str, data: bytes) -> None:
    """In place, so that runs side by side can share one summary file."""
    with open(path, "ab", buffering=0) as stream:
        done = 0
        try:
            while done < len(data):
                done += stream.write(data[done:])
        except BaseException:
            if done:
                stream.truncate(stream.tell() - done)
            raise


def _replace(path: str, data: bytes, keep_rival: bool) -> None:
    draft = os.path.join(os.path.dirname(path), f".galahad-eqp-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if keep_rival:
            try:
                os.link(draft, path)  # unlike a rename, this fails if another run has just made the file
            except OSError:
                _append(path, data)
            return
        if os.path.exists(path):
            os.chmod(draft, stat.S_IMODE(os.stat(path).st_mode))
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            os.unlink(draft)
