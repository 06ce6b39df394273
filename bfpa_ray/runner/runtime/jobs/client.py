"""Ray's client of a job server, made to outlast a dropped connection and to give up on a silent one."""

import time
from typing import Any

import requests
from ray.job_submission import JobSubmissionClient

TIMEOUT_SECONDS = 30.0  # For an answer, and for a server that has answered before to do so again.
_PAUSE_SECONDS = 1.0


class RetryingClient(JobSubmissionClient):
    """Repeats failed requests, if they only read. A server that has never answered is not waited for."""

    _has_answered = False

    def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
        # A time limit would cover the whole of an upload, however slow the line.
        options["timeout"] = None if method == "PUT" else TIMEOUT_SECONDS
        may_repeat = method == "GET" and self._has_answered
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            is_last_try = not may_repeat or time.monotonic() >= deadline
            try:
                response = super()._do_request(method, endpoint, **options)
            except requests.RequestException:
                if is_last_try:
                    raise
            else:
                if is_last_try or response.status_code < 500:
                    self._has_answered = True
                    return response
            time.sleep(_PAUSE_SECONDS)
