"""Asking object storage again while it is in trouble.

Arrow's own retries take a number of attempts and no other setting. They run inside C++, where they can neither check
between attempts that the driver still holds its results folder, nor warn of an outage, nor stop at Ctrl-C. So they are
switched off.
"""

import logging
import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

PATIENCE_SECONDS = 600.0  # How long a request is tried again.
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 5.0
_SECONDS_UNTIL_WARNING = 5.0

# Arrow tells what went wrong only in words.
_TRANSIENT = re.compile(
    r"AWS Error (NETWORK_CONNECTION|SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|REQUEST_TIMEOUT|THROTTLING)"
    r"|HTTP status (5\d\d|408|429)"
)
_NOBODY_THERE = re.compile(r"curlCode: [67]\b")  # No such host, or no such port.
_CURL_CODE = re.compile(r"curlCode: (\d+)")
_WRONG_SCHEME = "Check whether the server in AWS_ENDPOINT_URL takes http:// or https://"
_UNTRUSTED = (
    "its TLS certificate is not trusted, or is for another name. Check the name in AWS_ENDPOINT_URL, and name any "
    "certificate authority of your own in SSL_CERT_FILE"
)
# What libcurl's codes mean from a server that has never answered. An outage may cause them too, but seldom at once.
_MISTAKES = {
    **dict.fromkeys(("35", "59"), f"the TLS handshake failed. {_WRONG_SCHEME}"),
    **dict.fromkeys(("1", "52", "56"), f"the server hung up, or did not answer in HTTP. {_WRONG_SCHEME}"),
    **dict.fromkeys(("51", "60", "83"), _UNTRUSTED),
    "77": "the TLS certificates that SSL_CERT_FILE or SSL_CERT_DIR names cannot be read",
}
_SECONDS_UNTIL_MISTAKE = 2.0  # How long a request is tried again before one of those is reported.

_GIVEN_UP: ContextVar[threading.Event | None] = ContextVar("given_up", default=None)
_ALREADY_GIVEN_UP = threading.Event()
_ALREADY_GIVEN_UP.set()

T = TypeVar("T")
log = logging.getLogger(__name__)


class StorageError(OSError):
    """Object storage refused a request, or did not answer. That says nothing about a file's content."""


@contextmanager
def retrying_until(given_up: threading.Event) -> Iterator[None]:
    """Stop this thread's retries within a `with` block once an event is set."""
    token = _GIVEN_UP.set(given_up)
    try:
        yield
    finally:
        _GIVEN_UP.reset(token)


def without_retries() -> AbstractContextManager[None]:
    """Make each of this thread's requests only once, within a `with` block."""
    return retrying_until(_ALREADY_GIVEN_UP)


class Retrier:
    """Repeats the requests to one bucket that fail for a transient reason, with exponential backoff and jitter.

    Attributes:
        is_in_trouble: Whether the user has been warned of an outage that is not yet over.
    """

    def __init__(self, bucket_url: str) -> None:
        self.is_in_trouble = False
        self._bucket_url = bucket_url
        self._has_answered = False

    def __call__(self, request: Callable[[], T]) -> T:
        """Make a request until it is answered, or raise StorageError."""
        given_up = _GIVEN_UP.get() or threading.Event()
        started = time.monotonic()
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                with without_retries():  # Any requests within this one are repeated with it, and not by themselves.
                    answer = request()
            except OSError as error:
                if "AWS Error" not in str(error) and not isinstance(error, TimeoutError):
                    raise
                seconds_waited = time.monotonic() - started
                self._raise_if_final(error, seconds_waited, given_up.is_set())
                self._warn_of_outage(seconds_waited)
                given_up.wait(pause * random.SystemRandom().uniform(0.5, 1))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            else:
                self._note_answer()
                return answer

    def _raise_if_final(self, error: OSError, seconds_waited: float, has_given_up: bool) -> None:
        """Raise StorageError, unless the request that failed is worth another attempt."""
        mistake = self._mistake_behind(error)
        if mistake and (has_given_up or seconds_waited > _SECONDS_UNTIL_MISTAKE):
            raise StorageError(mistake) from None
        if has_given_up or seconds_waited > PATIENCE_SECONDS or not self._is_transient(error):
            raise StorageError(*error.args) from None

    def _mistake_behind(self, error: OSError) -> str | None:
        """Describe the mistake in the user's set-up that an error points to, if there is one."""
        code = _CURL_CODE.search(str(error))
        if self._has_answered or not code:
            return None
        return _MISTAKES.get(code[1])

    def _is_transient(self, error: OSError) -> bool:
        if isinstance(error, TimeoutError):
            return True
        is_wrong_address = not self._has_answered and _NOBODY_THERE.search(str(error))
        return bool(_TRANSIENT.search(str(error))) and not is_wrong_address

    def _warn_of_outage(self, seconds_waited: float) -> None:
        if seconds_waited > _SECONDS_UNTIL_WARNING and not self.is_in_trouble:
            self.is_in_trouble = True
            log.warning("%s is not answering. Trying again for %g minutes.", self._bucket_url, PATIENCE_SECONDS / 60)

    def _note_answer(self) -> None:
        if self.is_in_trouble:
            log.info("%s is answering again.", self._bucket_url)
        self._has_answered = True
        self.is_in_trouble = False
