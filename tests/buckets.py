"""A proxy on loopback that makes an S3 server stumble."""

import contextlib
import datetime
import http.client
import http.server
import random
import re
import ssl
import threading
import time

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pyarrow import fs

FAULTS = ("refused", "answer lost", "delayed")
_LONGEST_DELAY = 0.06
_BUSY = b"<Error><Code>SlowDown</Code><Message>Please wait.</Message></Error>"


def downloaded(server, out, folder):
    """Copy the objects under an s3:// address into a folder, with no help from the product."""
    prefix = out.removeprefix("s3://")
    for entry in server.get_file_info(fs.FileSelector(prefix, recursive=True)):
        if entry.is_file:
            path = folder / entry.path.removeprefix(f"{prefix}/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(server.open_input_file(entry.path).read())
    return folder


def self_signed(folder):
    """Make a server's TLS context, with a certificate that nobody trusts."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=127.0.0.1")
    now = datetime.datetime.now(datetime.UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + datetime.timedelta(days=1))
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / "server.pem").write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem")
    return context


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def relay(self):
        proxy = self.server
        body = self._body()
        client = re.search(r"Credential=(\w+)", self.headers["Authorization"])[1]
        if proxy.is_silent_to(client):
            proxy.unanswered.append(client)
            while proxy.is_silent_to(client):
                time.sleep(0.05)
            self.close_connection = True
            return
        proxy.before(self.command, self.path)
        fault = proxy.rng.choice(FAULTS) if proxy.rng.random() < proxy.faults else None
        if fault == "refused" or proxy.is_busy(self.command, self.path):
            return self._answer_busy("refused")
        if fault == "delayed":
            time.sleep(proxy.rng.uniform(0, _LONGEST_DELAY))
        with contextlib.closing(http.client.HTTPConnection(proxy.upstream)) as connection:
            headers = {name: value for name, value in self.headers.items() if name.lower() != "expect"}
            connection.request(self.command, self.path, body, headers)
            answer = connection.getresponse()
            content = answer.read()
        if self.command in ("PUT", "DELETE"):
            proxy.changes.append((client, self.path))
        if fault == "answer lost":
            return self._answer_busy(fault)
        self._answer(answer.status, answer.getheaders(), content, fault)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass

    def _body(self):
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        del self.headers["Transfer-Encoding"]
        return body

    def _answer_busy(self, fault):
        self._answer(503, [("Content-Length", len(_BUSY))], _BUSY, fault)

    def _answer(self, status, headers, content, fault):
        self.server.injected.append(fault)
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)


class Stumbler(http.server.ThreadingHTTPServer):
    """A proxy in front of an S3 server. Tests replace its three hooks. A client is known by its access key.

    Attributes:
        faults: The share of requests that meet one of the FAULTS.
        is_silent_to: A hook. While it is true of a client, that client's requests get no answer.
        is_busy: A hook. A request of whose method and path it is true is refused with a 503.
        before: A hook that is called with each request's method and path.
        changes: The client and the path of each PUT and DELETE that reached the server.
        injected: The fault of each answer, or None.
        unanswered: The client of each request that met silence.
    """

    request_queue_size = 128

    def __init__(self, upstream, port=0, tls=None):
        super().__init__(("127.0.0.1", port), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.upstream = upstream.removeprefix("http://")
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults = 0.0
        self.rng = random.Random(0)
        self.changes = []
        self.injected = []
        self.unanswered = []
        self.is_silent_to = lambda client: False
        self.is_busy = lambda method, path: False
        self.before = lambda method, path: None
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, *_):
        """Clients hang up on it, which is the point."""
