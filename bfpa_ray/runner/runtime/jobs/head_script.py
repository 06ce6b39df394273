"""Functions that are called on a cluster's head. Each call is a job, which prints its answer.

This file's text is the job's program. It uses only the standard library, and must run on any Python that Ray does,
so that it does not matter which version of bfpa-ray the head has, if any.
"""

import base64
import hashlib
import json
import os
import platform
import shutil
import sys
from importlib import metadata
from pathlib import Path

MARK = "bfpa-payload:"  # Begins the line of output that has the answer.
RESULTS = "bfpa-results"  # Under the home folder of the head.


def describe() -> bytes:
    """Tell whether bfpa-ray is installed, and the versions of Ray and Python."""
    return json.dumps([bool(shutil.which("bfpa")), metadata.version("ray"), platform.python_version()]).encode()


def list_files(name: str) -> bytes:
    """List the size and the hash of each file in the results folder `name`."""
    folder = Path.home() / RESULTS / name
    listing = {}
    for path in sorted(folder.rglob("[!.]*")):
        if path.is_file():
            content = path.read_bytes()
            listing[str(path.relative_to(folder))] = [len(content), hashlib.sha256(content).hexdigest()]
    return json.dumps(listing).encode()


def read_ranges(name: str, request: str) -> bytes:
    """Read some ranges of the files in the results folder `name`, and lay them end to end.

    `request` is a JSON list of [path, offset, length], in base 64.
    """
    contents = []
    for path, offset, length in json.loads(base64.b64decode(request)):
        with (Path.home() / RESULTS / name / path).open("rb") as file:
            file.seek(offset)
            contents.append(file.read(length))
    return b"".join(contents)


def keep_secret(uploaded: str, name: str) -> bytes:
    """Move an uploaded file out of Ray's folder, to where only this user can read it."""
    secret = Path(uploaded).read_bytes()
    Path(uploaded).unlink()
    os.umask(0o077)
    (Path.home() / RESULTS).mkdir(exist_ok=True)
    (Path.home() / RESULTS / name).write_bytes(secret)
    return b""


if __name__ == "__main__":
    os.fchmod(sys.stdout.fileno(), 0o600)  # The output is a log file of Ray's, which every user there could read.
    function_name, *arguments = sys.argv[1:]
    answer = globals()[function_name](*arguments)
    print(MARK + base64.b64encode(answer).decode())
