"""Loopback servers: a webhook, a web site, FTP, an S3 store, and a time-stamp authority made of `openssl ts`."""

import os
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

FAULTS = {
    "redirect": b"HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\nContent-Length: 0\r\n\r\n",
    "slow head": b"HTTP/1.0 200 OK\r\nX-Slow: ",
    "slow body": b"HTTP/1.0 200 OK\r\nContent-Length: 200\r\n\r\n",
}


@contextmanager
def http_server(answer=lambda body: b""):
    """The server has `url`, `requests` as (path, body), and `is_up`, which a test may clear.

    While `fault` is set, it is the raw start of every answer, and a byte at a time follows for twenty seconds.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if server.fault is not None and self.path != "/elsewhere":
                return self.misbehave()
            if server.is_up:
                server.requests.append((self.path, body))
            reply = answer(body) if server.is_up else b""
            self.send_response(200 if server.is_up else 503)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            return self.wfile.write(reply)

        def misbehave(self):
            server.faults += 1
            with suppress(OSError):
                self.wfile.write(server.fault)
                for _ in range(200):
                    time.sleep(0.1)
                    self.wfile.write(b"x")

        do_GET = do_POST

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests, server.is_up = f"http://127.0.0.1:{server.server_port}", [], True
        server.fault, server.faults = None, 0
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def web_site(answer):
    """`answer` takes werkzeug's request and gives its response. Yields the site's address."""
    from werkzeug.serving import make_server
    from werkzeug.wrappers import Request

    server = make_server("127.0.0.1", 0, Request.application(answer), threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()


@contextmanager
def ftp_server(folder):
    """Like many, it allows a client few connections. It refuses to list the folder `locked`."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()

    (folder / "locked").mkdir()
    Handler.authorizer.add_anonymous(str(folder))
    Handler.authorizer.override_perm("anonymous", str(folder / "locked"), "", recursive=True)
    server, stop = FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()
    server.max_cons_per_ip = 4

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.02, blocking=False)
        server.close_all()

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield f"ftp://127.0.0.1:{server.address[1]}"
    finally:
        stop.set()


S3_SECRET = "made-up/secret+key"


@contextmanager
def s3_server():
    """moto's server. It has `client`, `environment` for the command, and `before`, which may answer in its place."""
    import boto3
    from moto.server import create_backend_app
    from werkzeug.serving import WSGIRequestHandler, make_server

    class Quiet(WSGIRequestHandler):
        def log(self, *arguments):
            pass

    moto = create_backend_app("s3")

    def answer(request, start):
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        server.requests.append((method, path))
        return (server.before(method, path, request["QUERY_STRING"]) or moto)(request, start)

    server = make_server("127.0.0.1", 0, answer, threaded=True, request_handler=Quiet)
    server.requests, server.before = [], lambda method, path, query: None
    server.environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "MADEUPKEYID",
        "AWS_SECRET_ACCESS_KEY": S3_SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_MAX_ATTEMPTS": "1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    outside = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "FSSPEC_"))}
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        with mock.patch.dict(os.environ, {**outside, **server.environment}, clear=True):
            server.client = boto3.Session().client("s3")
            yield server
    finally:
        server.shutdown()


def openssl(folder, command, *more):
    return subprocess.run(["openssl", *command.split(), *more], cwd=folder, capture_output=True, check=True).stdout


def make_certificates(folder, name, *extensions):
    """NAME-root.pem, and under it NAME.pem with NAME.key."""
    start = "req -x509 -newkey rsa:2048 -nodes -days 30"
    root = ("-addext", "keyUsage=critical,keyCertSign,cRLSign")
    openssl(folder, f"{start} -subj /CN={name}-root -keyout {name}-root.key -out {name}-root.pem", *root)
    leaf = ("basicConstraints=critical,CA:FALSE", "keyUsage=critical,digitalSignature,nonRepudiation", *extensions)
    signed = f"-CA {name}-root.pem -CAkey {name}-root.key -keyout {name}.key -out {name}.pem"
    openssl(folder, f"{start} -subj /CN={name} {signed}", *(f"-addext={extension}" for extension in leaf))


def time_stamp_authority(folder):
    make_certificates(folder, "clock", "extendedKeyUsage=critical,timeStamping")
    (folder / "serial").write_text("01\n")
    (folder / "clock.cnf").write_text(
        "[tsa]\ndefault_tsa = own\n[own]\nserial = serial\nsigner_cert = clock.pem\nsigner_key = clock.key\n"
        "signer_digest = sha256\ndefault_policy = 1.2.3.4\ndigests = sha256\ness_cert_id_alg = sha256\n"
    )

    def answer(query):
        (folder / "query").write_bytes(query)
        return openssl(folder, "ts -reply -config clock.cnf -queryfile query")

    return http_server(answer)
