"""Plain connections between actors. A message over one costs far less processor time than a Ray call.

A connection starts with the listener's secret, which the other side has learnt through Ray. Nothing is read from
a connection without it.
"""

import contextlib
import hmac
import os
import secrets
import socket
import threading
from collections.abc import Callable
from typing import NamedTuple

_TIMEOUT_SECONDS = 5.0  # To connect, to give the secret, or to take a message.
_SECRET_BYTES = 32
_LENGTH_BYTES = 8  # Each message is preceded by its length.
_ACCEPTED = b"\1"


class Endpoint(NamedTuple):
    """Where an actor listens, and the secret that it asks for."""

    host: str
    port: int
    secret: bytes


def uses_tls() -> bool:
    """Tell whether Ray has been told to encrypt its traffic."""
    return os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")


def listen(host: str, deliver: Callable[[bytes], None]) -> Endpoint:
    """Pass each message that comes to `deliver`, on a background thread, for as long as this process lives."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    server = socket.create_server((host, 0), family=family, backlog=1024)
    secret = secrets.token_bytes(_SECRET_BYTES)

    def read(connection: socket.socket) -> None:
        with contextlib.suppress(OSError), connection, connection.makefile("rb") as stream:
            connection.settimeout(_TIMEOUT_SECONDS)
            if not hmac.compare_digest(stream.read(_SECRET_BYTES), secret):
                return
            connection.sendall(_ACCEPTED)
            connection.settimeout(None)
            while length := int.from_bytes(stream.read(_LENGTH_BYTES)):
                message = stream.read(length)
                if len(message) == length:
                    deliver(message)

    def accept() -> None:
        while True:
            connection, _ = server.accept()
            _in_background(read, connection)

    _in_background(accept)
    return Endpoint(host, server.getsockname()[1], secret)


class Channel:
    """Sends messages to one other actor, over a connection that it opens in the background.

    Args:
        find_endpoint: Asks the other actor where it listens.
        fallback: Sends a message in another way. It is used until the connection is open, and for good if that fails.
    """

    def __init__(self, find_endpoint: Callable[[], Endpoint], fallback: Callable[[bytes], object]) -> None:
        self._fallback = fallback
        self.connection: socket.socket | None = None
        _in_background(self._connect, find_endpoint)

    def send(self, message: bytes) -> None:
        if self.connection:
            try:
                self.connection.sendall(len(message).to_bytes(_LENGTH_BYTES) + message)
                return
            except OSError:
                self.connection.close()
                self.connection = None
        self._fallback(message)

    def _connect(self, find_endpoint: Callable[[], Endpoint]) -> None:
        with contextlib.suppress(Exception):  # A firewall may admit only Ray's own ports.
            host, port, secret = find_endpoint()
            connection = socket.create_connection((host, port), _TIMEOUT_SECONDS)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(secret)
            if connection.recv(len(_ACCEPTED)):
                self.connection = connection


def _in_background(function: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()
