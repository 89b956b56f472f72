"""The value of --mpiexec, and what can be checked of it before any problem is read."""

from __future__ import annotations

import os

from eqp_cli.core.errors import InputError, located, quoted

_EXAMPLE = 'Write it like --mpiexec "mpiexec -n 8".'


def launcher_words(command: str) -> tuple[str, ...]:
    """Split as a shell would split it, with its quotes, but with nothing expanded."""
    import importlib.util
    import shlex
    import shutil

    with located(f"--mpiexec {quoted(command)}"):
        try:
            words = tuple(shlex.split(command))
        except ValueError as error:
            raise InputError(f"it cannot be split into words ({str(error).lower()}). {_EXAMPLE}") from None
        if not words:
            raise InputError(f"it names no command. {_EXAMPLE}")
        if os.name != "posix":
            raise InputError("it needs Linux or macOS. On Windows, run galahad-eqp under WSL.")
        faults = []
        if shutil.which(words[0]) is None:
            faults.append(
                f"there is no program {quoted(words[0])}. "
                "Install an MPI, such as Debian's openmpi-bin, or give its launcher's full path."
            )
        if not all(importlib.util.find_spec(module) for module in ("mpi4py", "mumps")):
            faults.append(
                "mpi4py and PyMUMPS are needed. Install the system's MUMPS, such as Debian's libmumps-dev, "
                "and then the extra mpi: pip install 'galahad-eqp[mpi]'"
            )
        if faults:
            raise InputError(" Also, ".join(faults))
    return words
