import contextlib
import http.server
import ipaddress
import os
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path

import psutil
import pytest

from bfpa_ray.core.files import cache_folder
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime import private
from bfpa_ray.runner.runtime.session import session
from tests.support import count_saved, finish, is_alive, session_folder_of, start, wait_for


def is_loopback(address):
    parsed = ipaddress.ip_address(address.ip)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def test_a_local_start_stays_on_loopback_and_leaves_home_alone(sweep, tmp_path):
    asked = []

    class Proxy(http.server.BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)
            self.wfile.write(b"HTTP/1.0 204 No Content\r\n\r\n")
            return False

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        proxy = f"http://127.0.0.1:{server.server_port}"
        (tmp_path / "home").mkdir()
        # Nothing that a wrapper may have set is passed on.
        environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "BFPA_CACHE": str(cache_folder())}
        environment |= {"http_proxy": proxy, "https_proxy": proxy, "RAY_worker_niceness": "0"}
        driver = start(*sweep[0], "--out", tmp_path / "out", env=environment)
        wait_for(lambda: count_saved(tmp_path / "out"), driver)
        family = {process.pid for process in [driver, *driver.children(recursive=True)]}
        folder = session_folder_of(driver)
        assert folder.stat().st_mode & 0o777 == 0o700
        connections = []
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):  # Some of Ray's helpers end as soon as they have begun.
                connections += psutil.Process(process).net_connections()
        finish(driver)
        assert asked == []
        urllib.request.urlopen(proxy).close()  # The mock does notice a request.
        assert len(asked) == 1
        server.shutdown()
    assert any(connection.status == psutil.CONN_LISTEN for connection in connections)
    assert all(is_loopback(end) for connection in connections for end in (connection.laddr, connection.raddr) if end)
    assert list((tmp_path / "home").iterdir()) == []
    assert not folder.exists()


def test_a_ray_that_lacks_what_keeps_it_quiet_is_not_started(monkeypatch):
    from ray._private import node

    monkeypatch.delattr(node.Node, "start_monitor")
    with private.private_start():
        assert not hasattr(node.Node, "start_monitor")
    monkeypatch.delattr(node.Node, "start_api_server")
    with (
        pytest.raises(RunError, match=r"might ask the cloud metadata addresses\. With local=True"),
        private.private_start(),
    ):
        pass


def test_a_ray_that_listens_beyond_loopback_is_stopped_and_its_folder_removed(monkeypatch):
    folders = []
    processes = []

    def addresses(folder):
        folders.append(Path(folder))
        children = filter(is_alive, psutil.Process().children())
        processes.extend(child for child in children if folder in " ".join(child.cmdline()))
        assert os.environ["RAY_AUTH_MODE"] == "token"
        return ["0.0.0.0:1234"]

    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    monkeypatch.setattr(private, "addresses_beyond_loopback", addresses)
    with pytest.raises(RunError, match=r"was stopped, since it listened .* at 0\.0\.0\.0:1234"), session(Resources()):
        pass
    assert len(processes) >= 3
    wait_for(lambda: not any(map(is_alive, processes)), seconds=30)
    assert not folders[0].exists()


@pytest.mark.skipif(set(psutil.net_if_addrs()) != {"lo"}, reason="it listens on every address, so needs no network")
def test_a_process_of_rays_that_listens_beyond_loopback_is_found(tmp_path):
    script = "import socket, sys; it = socket.create_server(('', 0)); print(it.getsockname()[1], flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "ours"], **pipes) as listener:
        port = int(listener.stdout.readline())
        assert private.addresses_beyond_loopback(str(tmp_path / "ours")) == [f"0.0.0.0:{port}"]
        assert private.addresses_beyond_loopback(str(tmp_path / "another")) == []
        listener.communicate("\n")
