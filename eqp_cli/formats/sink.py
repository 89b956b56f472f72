"""Write files whole or not at all, and never over an input."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress

from eqp_cli.core.errors import InputError, WriteError, printable

_PIECE = 1 << 20  # bytes of a file to come that are held in memory


def _identity(path: str) -> tuple[int, int] | None:
    """What all the names and links of one regular file share."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


class Inputs:
    """A set of files, whatever names they go by. Each is looked up once, when it is added."""

    def __init__(self, paths: Iterable[str] = ()) -> None:
        self._files: set[tuple[int, int] | None] = set()
        self.add(paths)

    def add(self, paths: Iterable[str]) -> None:
        for path in paths:
            if path != "-":
                self._files.add(_identity(path))
                continue
            with suppress(OSError):
                status = os.fstat(0)
                self._files.add((status.st_dev, status.st_ino))

    def __contains__(self, path: str) -> bool:
        return (identity := _identity(path)) is not None and identity in self._files


def check_target(path: str, inputs: Inputs | Iterable[str]) -> None:
    name = printable(path)
    if path in (inputs if isinstance(inputs, Inputs) else Inputs(inputs)):
        raise InputError(f"{name}: this is an input, and would be overwritten. Choose another name for the output.")
    if not path or os.path.isdir(path):
        raise InputError(f"{name}: this is a directory. Name a file to write.")
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise InputError(f"{name}: its directory does not exist. Create it, or choose another place.")


class Spool:
    """The content of a file to come, which waits on disk once it is large, in a temporary file with no name."""

    def __init__(self, path: str) -> None:
        import tempfile

        folder = os.path.dirname(os.path.realpath(path))  # the usual place for temporary files may be in memory
        self._file = tempfile.SpooledTemporaryFile(_PIECE, dir=folder if os.access(folder, os.W_OK) else None)  # noqa: SIM115
        self._fault: OSError | None = None

    def add(self, data: bytes) -> None:
        """A fault is kept for when the file is written."""
        try:
            if self._fault is None:
                self._file.write(data)
        except OSError as error:
            self._fault = error

    def __iter__(self) -> Iterator[bytes]:
        if self._fault is not None:
            raise self._fault
        self._file.seek(0)
        while piece := self._file.read(_PIECE):
            yield piece

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()


def write_file(path: str, data: bytes | Spool, append: bool = False) -> None:
    pieces = [data] if isinstance(data, bytes) else data
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
            with open(path, "wb") as stream:
                stream.writelines(pieces)
        elif append and os.path.exists(path):
            _append(path, b"".join(pieces))
        else:
            _replace(os.path.realpath(path), pieces, keep_rival=append)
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


def _replace(path: str, pieces: Iterable[bytes], keep_rival: bool) -> None:
    draft = os.path.join(os.path.dirname(path), f".galahad-eqp-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.writelines(pieces)
            stream.flush()
            os.fsync(stream.fileno())
        if keep_rival:
            try:
                os.link(draft, path)  # unlike a rename, this fails if another run has just made the file
            except OSError:
                _append(path, b"".join(pieces))
            return
        if os.path.exists(path):
            os.chmod(draft, stat.S_IMODE(os.stat(path).st_mode))
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            os.unlink(draft)
