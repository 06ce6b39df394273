"""Paths in object storage, with as much of pathlib's interface as results need.

`pyarrow.fs` makes every request. This module adds what that lacks: a path object, so that one piece of code serves
folders and buckets; reads that never mix two versions of an object; and writes that never store a part of one.
"""

import fnmatch
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import PurePosixPath
from typing import Any, TypeVar
from urllib.parse import quote

from bfpa_ray.core.outbox import Outbox
from bfpa_ray.core.retrying import Retrier, retrying_until
from bfpa_ray.errors import InputError

# Requests wait for the network, so several go at once. And Ctrl-C cannot cut one short, which would store half a file.
_REQUESTS = ThreadPoolExecutor(16, "bfpa-storage")
# Of silence. This must be well within half the lease on a results folder, which is a lock that expires unless renewed.
_REQUEST_TIMEOUT_SECONDS = 5
# Arrow sends a larger object in parts. Its own threshold is higher, but no storage takes smaller parts than this.
_MOST_BYTES_AT_ONCE = 5 * 1024**2
T = TypeVar("T")


@dataclass(frozen=True, order=True)
class BucketPath:
    """An object or a folder in an S3 bucket. Methods with pathlib's names do as pathlib's do.

    Attributes:
        key: The bucket's name and the path within it, joined by slashes.
        system: Arrow's file system for the bucket.
        retry: Makes each request, and repeats it during an outage.
        outboxes: The queues of changes, by the key of their folder. All paths that derive from one address share them.
    """

    key: str
    system: Any = field(compare=False, repr=False)
    retry: Retrier = field(compare=False, repr=False)
    outboxes: dict[str, Outbox] = field(compare=False, repr=False, default_factory=dict)

    @classmethod
    def parse(cls, address: str) -> "BucketPath":
        """Parse what follows `s3://`. Arrow's own options may come after a question mark."""
        from pyarrow import ArrowException, fs  # Every command imports this module, and few have a use for that.

        path, _, options = address.partition("?")
        authority = path.partition("/")[0]
        if "@" in authority or ":" in authority:
            raise InputError(
                "An s3:// address holds only a bucket and a path, since it is printed. Put the keys into "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and a server of your own into AWS_ENDPOINT_URL."
            )
        key = "/".join(name for name in path.split("/") if name)
        if not key:
            raise InputError("s3:// names no bucket. Give s3://BUCKET/PATH.")
        bucket = key.partition("/")[0]
        # Without this option even the smallest file takes three requests.
        uri = f"s3://{quote(bucket)}?allow_delayed_open=true&{options}".rstrip("&")
        try:
            system, _ = fs.FileSystem.from_uri(uri)
            system = _with_options(system, request_timeout=_REQUEST_TIMEOUT_SECONDS)
        except (OSError, ArrowException) as error:
            raise InputError(f"s3://{key}: cannot be reached: {error}.") from None
        return cls(key, system, _retrier(bucket, options, os.environ.get("AWS_ENDPOINT_URL")))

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
        return self._file_type() != "NotFound"

    def is_file(self) -> bool:
        return self._file_type() == "File"

    def is_dir(self) -> bool:
        return self._file_type() == "Directory"

    def iterdir(self) -> Iterator["BucketPath"]:
        from pyarrow.fs import FileSelector

        entries = self._ask(lambda: self.system.get_file_info(FileSelector(self.key, allow_not_found=True)))
        return (self / entry.base_name for entry in entries)

    def glob(self, pattern: str) -> Iterator["BucketPath"]:
        return (path for path in self.iterdir() if fnmatch.fnmatchcase(path.name, pattern))

    def read_with(self, read: Callable[[Any], T]) -> T:
        """Call `read` on the open object. It is called again if the object was replaced meanwhile.

        Arrow learns an object's size by one request and its content by others, so it may mix up two versions.
        """

        def current_version() -> Any:
            with self.system.open_input_file(self.key) as file:
                return file.metadata().get("ETag")

        def request() -> T:
            while True:
                with self.system.open_input_file(self.key) as file:
                    opened_version = file.metadata().get("ETag")
                    try:
                        content = read(file)
                    except Exception:
                        # This raises FileNotFoundError if the object has just been deleted.
                        if current_version() == opened_version:
                            raise
                    else:
                        if current_version() == opened_version:
                            return content

        return self._ask(request)

    def read_bytes(self) -> bytes:
        return self.read_with(lambda file: file.read())

    def write_bytes(self, content: bytes) -> None:
        """Write an object, which appears whole or not at all."""
        system = self.system
        if len(content) > _MOST_BYTES_AT_ONCE:
            # A stream stores what it has when it is closed or dropped, even after a failed write. With these options
            # the upload is begun before there is a stream, and a part that fails keeps it from being completed.
            system = _with_options(system, allow_delayed_open=False, background_writes=True)

        def put() -> None:
            with system.open_output_stream(self.key, compression=None) as stream:
                stream.write(content)

        if outbox := self._outbox():
            outbox.add(put, len(content))
        else:
            self.retry(lambda: _REQUESTS.submit(put).result())

    def unlink(self, missing_ok: bool = True) -> None:
        """Delete an object. It is no fault if there is none, since a request that seemed to fail may have worked."""

        def delete() -> None:
            with suppress(FileNotFoundError):
                self.system.delete_file(self.key)

        if outbox := self._outbox():
            outbox.add(delete)
        else:
            self.retry(delete)

    @contextmanager
    def writing_behind(self, check_lock: Callable[[], None]) -> Iterator[Callable[[], None]]:
        """Queue the changes within this folder, so that no writer waits for them. Reading there waits for them all.

        Args:
            check_lock: Is called before each attempt at a change, and raises if this process has lost the folder.

        Yields:
            A function that raises the error of a change, if one has failed.
        """
        outbox = Outbox(self.retry, check_lock)
        self.outboxes[self.key] = outbox
        try:
            yield outbox.check
        finally:
            del self.outboxes[self.key]
            outbox.close()

    def unqueued(self) -> "BucketPath":
        """Return the same path, but with requests that are made at once, whatever `writing_behind` has queued."""
        return replace(self, outboxes={})

    def _outbox(self) -> Outbox | None:
        """Return the queue of the innermost folder around this path that has one."""
        folders = [key for key in list(self.outboxes) if f"{self.key}/".startswith(f"{key}/")]
        return self.outboxes.get(max(folders, default=""))

    def _ask(self, request: Callable[[], T]) -> T:
        """Make a request that only reads, once all queued changes are made."""
        if outbox := self._outbox():
            outbox.wait()
        return self.retry(request)

    def _file_type(self) -> str:
        return self._ask(lambda: self.system.get_file_info(self.key)).type.name


def map_concurrently(action: Callable[[Any], T], paths: Sequence[Any]) -> list[T]:
    """Apply an action to several objects at a time. If this is interrupted, no thread goes on retrying."""
    given_up = threading.Event()

    def act(path: Any) -> T:
        with retrying_until(given_up):
            return action(path)

    try:
        return list(_REQUESTS.map(act, paths))
    finally:
        given_up.set()


def _with_options(system: Any, **options: Any) -> Any:
    """Copy a file system with other options, and without Arrow's own retries.

    Those would go on for minutes, with no look at the lease. Neither an address nor a copy can carry that setting.
    """
    from pyarrow import fs

    old_options = system.__reduce__()[1][0]  # Arrow shows them only to pickle.
    no_retries = {"retry_strategy": fs.AwsStandardS3RetryStrategy(max_attempts=1)}
    return fs.S3FileSystem(**(old_options | options | no_retries))


@cache
def _retrier(bucket: str, _options: str, _endpoint: str | None) -> Retrier:
    """Return the one retrier of a bucket. The other arguments tell apart buckets of one name on different servers."""
    return Retrier(f"s3://{bucket}")
