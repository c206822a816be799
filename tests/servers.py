"""Loopback servers for the tests: a webhook, and a time-stamp authority made of `openssl ts`."""

import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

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
