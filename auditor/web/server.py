"""The application, and the server that runs it on loopback."""

import logging
import secrets
import socket
from collections.abc import Callable

import jinja2
from flask import Flask
from waitress.server import create_server

from auditor.errors import AuditorError
from auditor.jobs.console.backend import Backend
from auditor.web import access, checking, errors, running, selling, subscribing, tasks, triage, wording
from auditor.web.asking import MOST_UPLOADED_BYTES

_THREADS = 8
_FORM_BYTES = 1 << 20  # beside the file


def create_app(backend: Backend, token: str, port: int = 0) -> Flask:
    app = Flask(__name__)
    app.config.update(
        SECRET_KEY=secrets.token_bytes(32),
        SESSION_COOKIE_NAME=f"tabwitness-{port}",  # a browser shares cookies between ports
        SESSION_COOKIE_SAMESITE="Lax",
        PROVIDE_AUTOMATIC_OPTIONS=False,
        WTF_CSRF_TIME_LIMIT=None,
        MAX_CONTENT_LENGTH=MOST_UPLOADED_BYTES + _FORM_BYTES,
    )
    app.jinja_options = {
        "finalize": wording.visible,
        "undefined": jinja2.StrictUndefined,
        "trim_blocks": True,
        "lstrip_blocks": True,
    }
    app.extensions["backend"] = backend
    access.install(app, token)
    errors.install(app)
    wording.install(app)
    for module in (access, running, triage, checking, selling, subscribing, tasks):
        app.register_blueprint(module.pages)
    return app


def serve(backend: Backend, port: int, announce: Callable[[str], None]) -> None:
    """Until KeyboardInterrupt or SystemExit. `announce` gets the link that signs in."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = error.strerror and error.strerror.partition(" (")[0]
        raise AuditorError(f"cannot listen on port {port}: {cause}; choose another with --port") from None
    port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = create_server(
        create_app(backend, token, port),
        sockets=[listener],
        threads=_THREADS,
        max_request_body_size=MOST_UPLOADED_BYTES + _FORM_BYTES,
        asyncore_use_poll=True,
        ident="tabwitness",
    )
    announce(f"http://127.0.0.1:{port}/enter?token={token}")
    server.run()
