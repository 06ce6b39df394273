import json
import logging
import re
import shlex
from typing import NamedTuple

import pytest


class Outcome(NamedTuple):
    answer: dict | None
    said: str  # Its warnings, and any refusal.
    summary: str

    def suggestions(self):
        """The flags that it suggests, each with its value, as a shell would split them."""
        flags = re.findall(r"""--[a-z-]+ (?:[^\s"';]|"[^"]*"|'[^']*')+""", self.said)
        return [shlex.split(flag.rstrip(".,")) for flag in flags]


@pytest.fixture
def solve(bfpa, tmp_path, monkeypatch, caplog):
    """Write files into the current folder, and run `bfpa solve` there. A file's content may be text or bytes."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)

    def call(arguments, files=None):
        for name, content in (files or {}).items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        caplog.clear()
        words = shlex.split(arguments) if isinstance(arguments, str) else arguments
        status, output, errors = bfpa("solve", *words, "--json")
        assert status in (0, 2), errors
        said = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
        return Outcome(
            json.loads(output or "null"), "\n".join([*said, errors.strip()] if status else said), caplog.text
        )

    return call
