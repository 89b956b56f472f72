"""Files of named variables, as MATLAB and Octave save them. They hold a whole problem, or one of its parts.

Each reader gives a dict whose values are arrays, sparse matrices, lists (for cells) and dicts (for structs). A variable
of a kind that no problem needs is None.
"""

from __future__ import annotations

import re
from typing import Any

from eqp_cli.core.errors import InputError
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import decode, head_of

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE_BINARY = b"Octave-1-"
_OCTAVE_TEXT = re.compile(r"(?im)^[ \t]*+[#%] *+name: .*+\n\s*+[#%] *+type: ")


def _is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def is_workspace(data: bytes, suffix: str) -> bool:
    """The suffix counts only for MATLAB's version 4, which has no mark of its own."""
    if _is_matlab(data) or data.startswith((_HDF5, _OCTAVE_BINARY)):
        return True
    head = head_of(data)
    return bool(_OCTAVE_TEXT.search(head)) or (suffix == ".mat" and b"\0" in data[:4] and "\0" in head)


def may_hold_strings(head: bytes) -> bool:
    """Whether this is a format whose strings are read as such, and so may name files."""
    return head[512:520] == _HDF5 or _OCTAVE_TEXT.search(head_of(head)) is not None


def read_workspace(data: bytes, reading: Reading) -> dict[str, Any]:
    if data.startswith((_HDF5, _OCTAVE_BINARY)):
        kind = "HDF5, but no MAT-file" if data.startswith(_HDF5) else "in Octave's binary format"
        raise InputError(f"it is {kind}. Save it with save('-v7', ...) in Octave, or with numpy.savez in Python.")
    if _is_matlab(data) and data[512:520] == _HDF5:
        from eqp_cli.formats.workspaces.matlab_hdf5 import read_variables

        return read_variables(data, reading)
    if not _is_matlab(data) and _OCTAVE_TEXT.search(head_of(data)):
        from eqp_cli.formats.workspaces.octave_text import read_octave_text

        return read_octave_text(decode(data), reading)
    from eqp_cli.formats.workspaces.matlab_binary import read_variables

    return read_variables(data, reading)
