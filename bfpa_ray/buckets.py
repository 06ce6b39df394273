"""Paths in object storage, with as much of pathlib's interface as results need."""

import fnmatch
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote

from bfpa_ray.errors import InputError

# Requests wait for the network, so several go at once. And Ctrl-C cannot cut one short, which would store half a file.
REQUESTS = ThreadPoolExecutor(16, "bfpa-storage")


@dataclass(frozen=True, order=True)
class BucketPath:
    key: str  # The bucket's name comes first.
    system: Any = field(compare=False, repr=False)

    @classmethod
    def parse(cls, rest: str) -> "BucketPath":
        """Parse what follows `s3://`. Arrow's own options may come after a question mark."""
        from pyarrow import ArrowException, fs  # Every command imports this module, and few have a use for that.

        key, _, options = rest.partition("?")
        if "@" in key.partition("/")[0] or ":" in key.partition("/")[0]:
            raise InputError(
                "An s3:// address holds only a bucket and a path, since it is printed. Put the keys into "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and a server of your own into AWS_ENDPOINT_URL."
            )
        key = "/".join(filter(None, key.split("/")))
        if not key:
            raise InputError("s3:// names no bucket. Give s3://BUCKET/PATH.")
        bucket = key.partition("/")[0]
        try:
            # Without this option even the smallest file takes three requests.
            system, _ = fs.FileSystem.from_uri(f"s3://{quote(bucket)}?allow_delayed_open=true&{options}".rstrip("&"))
        except (OSError, ArrowException) as error:
            raise InputError(f"s3://{key}: cannot be reached: {error}.") from None
        return cls(key, system)

    def __str__(self) -> str:
        return f"s3://{self.key}"

    def __truediv__(self, name: str) -> "BucketPath":
        return replace(self, key=f"{self.key}/{name}")

    @property
    def parent(self) -> "BucketPath":
        return replace(self, key=self.key.rpartition("/")[0] or self.key)

    @property
    def name(self) -> str:
        return PurePosixPath(self.key).name

    @property
    def stem(self) -> str:
        return PurePosixPath(self.key).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.key).suffix

    def resolve(self) -> "BucketPath":
        return self

    def exists(self) -> bool:
        return self._kind() != "NotFound"

    def is_file(self) -> bool:
        return self._kind() == "File"

    def is_dir(self) -> bool:
        return self._kind() == "Directory"

    def iterdir(self) -> Iterator["BucketPath"]:
        from pyarrow.fs import FileSelector

        entries = self.system.get_file_info(FileSelector(self.key, allow_not_found=True))
        return (self / entry.base_name for entry in entries)

    def glob(self, pattern: str) -> Iterator["BucketPath"]:
        return (path for path in self.iterdir() if fnmatch.fnmatchcase(path.name, pattern))

    def open(self, mode: str) -> Any:
        assert mode == "rb"
        return self.system.open_input_file(self.key)

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return file.read()

    def write_bytes(self, content: bytes) -> None:
        """Write an object, which appears whole or not at all."""

        def put() -> None:
            with self.system.open_output_stream(self.key, compression=None) as stream:
                stream.write(content)

        REQUESTS.submit(put).result()

    def unlink(self, missing_ok: bool = False) -> None:
        try:
            self.system.delete_file(self.key)
        except FileNotFoundError:
            if not missing_ok:
                raise

    def _kind(self) -> str:
        return self.system.get_file_info(self.key).type.name
