"""What can be told of a file without reading it as a problem: whether it holds one, and which files it names.

Both protect inputs from being overwritten, and so must work on a file that a reader would refuse.
"""

from __future__ import annotations

import io
import os
import re
from contextlib import suppress

from eqp_cli.core.errors import InputError
from eqp_cli.formats.json_text import parse_json_text
from eqp_cli.formats.source import STDIN, read_bytes, read_head
from eqp_cli.formats.text import decode, head_of, without_blank_lines
from eqp_cli.formats.workspaces import is_workspace, may_hold_strings

_OBJECTIVE_KEY = r"(?:C|(?i:(?:H|design)(?:_\w++)?|P|Q|w|hessian))"
_PART_KEY = re.compile(r"(?i)\s*+([HAgcbwDPQflu]|x0|[Ab]_?eq|rhs|[lu]bA|design|observed|sigma)\s*+")
_TEXT_KEY = re.compile(r"(?i)\s*+(name|description|comment|\$schema)\s*+")
_KEY_AND_STRING = re.compile(r'"([^"\n]{0,100}+)"\s*+:\s*+("(?:[^"\\\n]|\\.){1,4096}+")')


def beside(folder: str, name: str) -> str:
    """The path of a file that a problem in this folder names, perhaps with Windows' backslashes."""
    path = os.path.join(folder, name)
    path = path if os.path.exists(path) else path.replace("\\", "/")
    return os.path.join(".", path) if path == STDIN else path


def _is_json(head: bytes) -> bool:
    return head_of(head).lstrip()[:1] in ("{", "[", "/", "")


def mentioned_files(data: bytes, folder: str, under_any_key: bool) -> list[str]:
    """The paths that the strings of a JSON text could stand for, even if it is not valid JSON."""
    paths = []
    with suppress(InputError):
        for key, string in _KEY_AND_STRING.findall(decode(data) if _is_json(data) else ""):
            if _PART_KEY.fullmatch(key) or (under_any_key and not _TEXT_KEY.fullmatch(key)):
                paths.append(beside(folder, string[1:-1]))  # as it stands, if its backslashes are not doubled
                with suppress(InputError):
                    paths.append(beside(folder, parse_json_text(string)))
    return paths


def files_named_by(path: str) -> list[str] | None:
    """The files of a problem's parts. None if only reading it will tell, as for a stream, which can be read once."""
    if path == STDIN or (os.path.exists(path) and not os.path.isfile(path)):
        return None
    with suppress(InputError):
        if may_hold_strings(head := read_head(path)):
            return None
        if _is_json(head):
            return mentioned_files(read_bytes(path), os.path.dirname(path), under_any_key=False)
    return []


def holds_problem(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    from eqp_cli.formats.problems import lp, mps, qplib, sif

    with suppress(InputError):
        head = read_head(path)
        if head.startswith(b"PK\x03\x04"):
            return _is_problem_archive(read_bytes(path))
        if _is_json(head):
            is_result = re.search(r'"outcome"\s*+:', head_of(head))
            return (
                not is_result and re.search(rf'"\s*+{_OBJECTIVE_KEY}\s*+"\s*+:', decode(read_bytes(path))) is not None
            )
        text = without_blank_lines(head_of(head))
        return is_workspace(head, "") or any(
            is_it(text) for is_it in (qplib.is_qplib, lp.is_lp, mps.is_mps, sif.is_sif)
        )
    return False


def _is_problem_archive(data: bytes) -> bool:
    import zipfile

    with suppress(zipfile.BadZipFile, ValueError, NotImplementedError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        return "outcome.npy" not in names and any(re.fullmatch(rf"{_OBJECTIVE_KEY}\.npy", name) for name in names)
    return False
