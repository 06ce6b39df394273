import queue
import socket

from bfpa_ray.runner.runtime.sockets import Line, listen
from tests.support import wait_for


def test_letters_arrive_whole_and_in_order_and_take_the_detour_once_the_line_fails():
    received = queue.SimpleQueue()
    detoured = []
    line = Line(lambda: listen("127.0.0.1", received.put), detoured.append)
    wait_for(lambda: line.connection)
    messages = [b"a", bytes(range(256)) * 20_000, b"c"]
    for message in messages:
        line.send(message)
    assert [received.get(timeout=60) for _ in messages] == messages
    line.connection.shutdown(socket.SHUT_RDWR)
    line.send(b"d")
    assert (detoured, line.connection) == ([b"d"], None)


def test_nothing_is_delivered_without_the_secret():
    received = []
    endpoint = listen("127.0.0.1", received.append)
    with socket.create_connection(endpoint[:2], 60) as stranger:
        stranger.sendall(bytes(32) + (1).to_bytes(8) + b"x")
        assert stranger.recv(1) == b""
    assert received == []
