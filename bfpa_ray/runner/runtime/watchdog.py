"""A process that outlives this one, to say why it ended and to remove what it left behind.

When the raylet or the head dies, Ray may end the driver from within its C++ code, with status 1 and no message. No
handler in Python runs then, as after `kill -9`.

Ray's agents are not ended here. After such an end they linger for a minute, and then end themselves.
"""

import atexit
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

ABRUPT_END = (
    "error: Ray has ended on the node that runs this command, or the command was killed, as happens when memory runs "
    "out. What was saved is intact. Repeat the command, once any cluster is back."
)
# Its input closes when this process ends. A line before that means an orderly exit. $1 is the message, $2 the folder.
_SCRIPT = """
trap '' HUP INT PIPE TERM
read -r line || printf '%s\\n' "$1" >&2
read -r line
[ -z "$2" ] || rm -rf -- "$2"
"""


@contextmanager
def watchdog(folder: str = "") -> Iterator[None]:
    """If this process ends within the block, have `folder` removed, and an abrupt end explained."""
    command = ["/bin/sh", "-c", _SCRIPT, "bfpa-watchdog", ABRUPT_END, folder]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    ) as process:

        def announce_exit() -> None:
            if process.stdin and process.poll() is None:
                process.stdin.write(b"\n")

        atexit.register(announce_exit)
        try:
            yield
        finally:
            atexit.unregister(announce_exit)
            process.kill()
