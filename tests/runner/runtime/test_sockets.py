import queue
import socket

from bfpa_ray.runner.runtime.sockets import Channel, listen
from tests.support import wait_for


def test_messages_arrive_whole_and_in_order_and_take_the_fallback_once_the_connection_fails():
    received = queue.SimpleQueue()
    sent_otherwise = []
    channel = Channel(lambda: listen("127.0.0.1", received.put), fallback=sent_otherwise.append)
    wait_for(lambda: channel.connection)
    messages = [b"a", bytes(range(256)) * 20_000, b"c"]
    for message in messages:
        channel.send(message)
    assert [received.get(timeout=60) for _ in messages] == messages
    channel.connection.shutdown(socket.SHUT_RDWR)
    channel.send(b"d")
    assert (sent_otherwise, channel.connection) == ([b"d"], None)


def test_nothing_is_delivered_without_the_secret():
    received = []
    endpoint = listen("127.0.0.1", received.append)
    with socket.create_connection(endpoint[:2], 60) as stranger:
        stranger.sendall(bytes(32) + (1).to_bytes(8) + b"x")
        assert stranger.recv(1) == b""
    assert received == []
