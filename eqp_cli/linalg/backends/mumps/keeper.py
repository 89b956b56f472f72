"""A small program that runs the launcher, and ends it if it outlasts the solver's process, which may be killed.

usage: keeper.py DESCRIPTOR COMMAND...

DESCRIPTOR is a pipe that only the solver's process writes to. The ranks end by themselves when their input does, and
then the launcher removes its files. So it gets a signal only if it lingers, as it does while it waits for its machines.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from threading import Thread

_PATIENCE = ((0.5, "SIGTERM"), (2.0, "SIGKILL"))  # the seconds before each signal
_CANNOT_RUN, _BY_SIGNAL = 127, 128  # exit codes, as a shell's


def _end_group_after(pipe: int, group: int) -> None:
    os.read(pipe, 1)
    for seconds, name in _PATIENCE:
        time.sleep(seconds)
        with suppress(OSError):
            os.killpg(group, signal.Signals[name])


def main(pipe: int, command: list[str]) -> int:
    os.set_inheritable(pipe, False)
    try:
        launcher = subprocess.Popen(command, close_fds=False, start_new_session=True)
    except OSError as error:
        print(f"it cannot be run: {error.strerror}", file=sys.stderr)
        return _CANNOT_RUN
    Thread(target=_end_group_after, args=(pipe, launcher.pid), daemon=True).start()
    code = launcher.wait()
    return code if code >= 0 else _BY_SIGNAL - code


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
