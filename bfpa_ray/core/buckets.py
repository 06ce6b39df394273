"""Paths in object storage, with as much of pathlib's interface as results need."""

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

from bfpa_ray.core.retrying import Outbox, Retrier, retrying_until
from bfpa_ray.errors import InputError

# Requests wait for the network, so several go at once. And Ctrl-C cannot cut one short, which would store half a file.
_REQUESTS = ThreadPoolExecutor(16, "bfpa-storage")
_SILENT_SECONDS = 5  # After these, a request is given up. They must be well within half a lease.
# Arrow sends a larger object in parts. Its own threshold is higher, but no storage takes smaller parts than this.
_MOST_BYTES_AT_ONCE = 5 * 1024**2
T = TypeVar("T")


@dataclass(frozen=True, order=True)
class BucketPath:
    key: str  # The bucket's name comes first.
    system: Any = field(compare=False, repr=False)
    retry: Retrier = field(compare=False, repr=False)
    # By the key of their folder. All paths that derive from one address share this.
    outboxes: dict[str, Outbox] = field(compare=False, repr=False, default_factory=dict)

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
            system = _with_options(system, request_timeout=_SILENT_SECONDS)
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
        return self._kind() != "NotFound"

    def is_file(self) -> bool:
        return self._kind() == "File"

    def is_dir(self) -> bool:
        return self._kind() == "Directory"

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

        def version() -> Any:
            with self.system.open_input_file(self.key) as file:
                return file.metadata().get("ETag")

        def request() -> T:
            while True:
                with self.system.open_input_file(self.key) as file:
                    opened = file.metadata().get("ETag")
                    try:
                        content = read(file)
                    except Exception:
                        if version() == opened:  # This raises FileNotFoundError if it has just been deleted.
                            raise
                    else:
                        if version() == opened:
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
            return outbox.add(put, len(content))
        self.retry(lambda: _REQUESTS.submit(put).result())

    def unlink(self, missing_ok: bool = True) -> None:
        """Delete an object. It is no fault if there is none, since a request that seemed to fail may have worked."""

        def delete() -> None:
            with suppress(FileNotFoundError):
                self.system.delete_file(self.key)

        if outbox := self._outbox():
            return outbox.add(delete)
        self.retry(delete)

    @contextmanager
    def writing_behind(self, check_hold: Callable[[], None]) -> Iterator[Callable[[], None]]:
        """Queue the changes within this folder, so that no writer waits for them. Reading there waits for them all.

        It yields a check that raises what a change has raised.
        """
        outbox = self.outboxes[self.key] = Outbox(self.retry, check_hold)
        try:
            yield outbox.check
        finally:
            del self.outboxes[self.key]
            outbox.close()

    def unqueued(self) -> "BucketPath":
        return replace(self, outboxes={})

    def _outbox(self) -> Outbox | None:
        folders = [key for key in list(self.outboxes) if f"{self.key}/".startswith(f"{key}/")]
        return self.outboxes.get(max(folders, default=""))

    def _ask(self, request: Callable[[], T]) -> T:
        if outbox := self._outbox():
            outbox.wait()
        return self.retry(request)

    def _kind(self) -> str:
        return self._ask(lambda: self.system.get_file_info(self.key)).type.name


def side_by_side(action: Callable[[Any], T], paths: Sequence[Any]) -> list[T]:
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

    once = fs.AwsStandardS3RetryStrategy(max_attempts=1)
    return fs.S3FileSystem(**system.__reduce__()[1][0] | options | {"retry_strategy": once})


@cache
def _retrier(bucket: str, *_server: str | None) -> Retrier:
    return Retrier(f"s3://{bucket}")
