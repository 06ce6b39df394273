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

_SECONDS = 5.0  # To connect, to give the secret, or to take a message.
_SECRET_BYTES = 32
_LENGTH_BYTES = 8


class Endpoint(NamedTuple):
    host: str
    port: int
    secret: bytes


def uses_tls() -> bool:
    return os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")


def listen(host: str, deliver: Callable[[bytes], None]) -> Endpoint:
    """Listen for messages, for as long as this process lives."""
    server = socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024)
    secret = secrets.token_bytes(_SECRET_BYTES)

    def read(connection: socket.socket) -> None:
        with contextlib.suppress(OSError), connection, connection.makefile("rb") as stream:
            connection.settimeout(_SECONDS)
            if not hmac.compare_digest(stream.read(_SECRET_BYTES), secret):
                return
            connection.sendall(b"\1")
            connection.settimeout(None)
            while length := int.from_bytes(stream.read(_LENGTH_BYTES)):
                if len(message := stream.read(length)) == length:
                    deliver(message)

    def accept() -> None:
        while True:
            _in_background(read, server.accept()[0])

    _in_background(accept)
    return Endpoint(host, server.getsockname()[1], secret)


class Line:
    """The way to one other actor. Until it is connected, and for good if that fails, messages take the `detour`."""

    def __init__(self, find: Callable[[], Endpoint], detour: Callable[[bytes], object]) -> None:
        self._detour = detour
        self.connection: socket.socket | None = None
        _in_background(self._connect, find)

    def send(self, message: bytes) -> None:
        if self.connection:
            try:
                return self.connection.sendall(len(message).to_bytes(_LENGTH_BYTES) + message)
            except OSError:
                self.connection.close()
                self.connection = None
        self._detour(message)

    def _connect(self, find: Callable[[], Endpoint]) -> None:
        with contextlib.suppress(Exception):  # A firewall may admit only Ray's own ports.
            host, port, secret = find()
            connection = socket.create_connection((host, port), _SECONDS)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(secret)
            self.connection = connection if connection.recv(1) else None


def _in_background(function: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()
