"""NumPy's .npy and .npz, read without pickle and without trusting a declared size."""

from __future__ import annotations

import io
import itertools
import json
import math
import re
import warnings
from typing import Any

import numpy as np

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, located, printable
from eqp_cli.formats.json_text import parse_json

NPY_MAGIC = b"\x93NUMPY"
# A list, None, append, tuple, build and stop, with the marks for the memo between them.
_PICKLED_NONE = rb"(?s)\](q.|\x94)Nat(q.|\x94)b\.\Z"
_LONGEST_NONE = 1000  # bytes
# NumPy pads every string to the longest. A list that would grow beyond both of these is stored as one string of JSON.
_MAX_PADDING, _FREE_CHARACTERS = 4, 1 << 18
_AS_JSON = "_json"  # which its key then ends in


def is_npz(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_npy(data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            first = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            shape, fortran, dtype = read_header(stream)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise InputError(f"its NumPy header is damaged ({printable(str(error))[:80]}). Save it again.") from None
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded. Save plain numeric arrays.")
    if dtype.kind not in "biufcUS" or not dtype.itemsize:
        raise InputError(f"its type is {dtype}. Save plain numeric arrays.")
    count = math.prod(shape)
    if min(shape, default=0) < 0 or count * dtype.itemsize > len(data) - stream.tell():
        raise InputError(
            f"it declares the shape {shape}, which is too large for the data that follow. Is it cut short?"
        )
    for length in shape:
        limits.check_entries("it", length)
    return np.frombuffer(data, dtype, count, stream.tell()).reshape(shape, order="F" if fortran else "C")


def checked_sparse(M: Any) -> Any:
    """A CSR or CSC matrix from a file, on whose indices SciPy's native code can rely. Else it raises ValueError."""
    M.check_format()
    if (np.diff(M.indptr) < 0).any():  # which SciPy checks only if the last pointer is above zero
        raise ValueError("its pointers decrease")
    return M


def _holds_none(data: bytes) -> bool:
    """Whether this is what np.savez makes of None. The pickle is told by its last bytes, and is never run."""
    header, _, pickled = data[:_LONGEST_NONE].partition(b"\n")
    is_one_object = b"'|O'" in header and b"'shape': ()" in header
    return is_one_object and len(data) < _LONGEST_NONE and re.search(_PICKLED_NONE, pickled) is not None


def read_npz(data: bytes) -> dict[str, Any]:
    import zipfile

    arrays: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            limits.check_expansion(sum(member.file_size for member in members), len(data))
            for member in members:
                name = member.filename.removesuffix(".npy")
                if name == member.filename or name in arrays:
                    raise InputError("it is a zip archive, but not NumPy's .npz. Unpack it first.")
                with located(printable(name)), archive.open(member) as stream:
                    content = stream.read(member.file_size)
                    arrays[name] = None if _holds_none(content) else read_npy(content)
    except InputError:
        raise
    except Exception as error:  # each of the archive's compressions fails in its own way
        raise InputError(f"the .npz archive is damaged ({printable(str(error))[:80]}). Save it again.") from None
    for key in [key for key in arrays if key.endswith(f"_names{_AS_JSON}")]:
        with located(printable(key)):
            arrays.setdefault(key.removesuffix(_AS_JSON), _strings(arrays.pop(key)))
    return arrays


def _strings(array: Any) -> Any:
    if array is None or array.dtype.kind != "S" or array.size != 1:
        raise InputError("it must be one string of bytes, which holds a list in JSON.")
    return parse_json(array.item())


def _stored(name: str, value: Any) -> tuple[str, np.ndarray]:
    if name.endswith("_names") and isinstance(value, list) and value:
        lengths = [len(item) for item in value]
        if len(lengths) * max(lengths) > max(_MAX_PADDING * sum(lengths), _FREE_CHARACTERS):
            return name + _AS_JSON, np.asarray(json.dumps(value).encode())
    return name, np.asarray(value)


def write_npz(arrays: dict[str, Any]) -> bytes:
    """Uncompressed, and with no dates, so that the bytes repeat."""
    import zipfile

    whole = io.BytesIO()
    with zipfile.ZipFile(whole, "w") as archive:
        for name, array in itertools.starmap(_stored, arrays.items()):
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return whole.getvalue()
