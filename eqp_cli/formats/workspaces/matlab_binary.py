"""MAT-files up to version 7, read by SciPy once their layout and declared sizes are checked."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from eqp_cli.core.errors import InputError, printable
from eqp_cli.formats.arrays.numpy_files import checked_sparse
from eqp_cli.formats.source import Reading
from eqp_cli.formats.workspaces.matlab_layout import check_layout

_OBJECTS = ("MatlabOpaque", "MatlabObject", "MatlabFunction")


def _text(item: Any) -> str | None:
    return "".join(item.ravel().tolist()) if isinstance(item, np.ndarray) and item.dtype.kind == "U" else None


def _plain(value: Any) -> Any:
    """Cell arrays of strings become lists, and a lone struct a dict."""
    if sp.issparse(value):
        return checked_sparse(value.tocsc())
    if not isinstance(value, np.ndarray) or type(value).__name__ in _OBJECTS:
        return None
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    if value.dtype.kind == "O":
        return [_text(item) for item in value.ravel()]
    return np.char.rstrip(value) if value.dtype.kind == "U" and value.size > 1 else value


def read_variables(data: bytes, reading: Reading) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="error"):
            size = len(data) if 0 in data[:4] else check_layout(data)  # version 4 is read in Python
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
                for length in shape if kind == "sparse" else ():
                    reading.dimension(f"a dimension of {printable(name)}", int(length))
                if kind != "sparse" and math.prod(map(int, shape)) > size:
                    raise InputError(f"{printable(name)} declares the shape {shape}, which is too large for the file.")
            found = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
            if any(type(value).__name__ == "MatlabOpaque" for value in found.values()):
                reading.warn("it holds an object, such as a table or a string, which is not read. Save plain arrays.")
            found.pop("None", None)  # SciPy's name for each such object
            return {name: _plain(value) for name, value in found.items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception as error:  # SciPy's reader fails on damaged files in many ways
        raise InputError(f"the MAT-file is damaged ({printable(str(error))[:80]}). Save it again with '-v7'.") from None
