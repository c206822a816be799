"""The application, and the server that runs it on loopback."""

import logging
import re
import secrets
import socket
from collections.abc import Callable
from typing import Any

import jinja2
from flask import Flask
from waitress.server import create_server

from auditor.errors import AuditorError
from auditor.jobs.console.backend import Backend
from auditor.web import (
    access,
    accounts,
    checking,
    damage,
    errors,
    planning,
    running,
    selling,
    subscribing,
    tasks,
    triage,
    wording,
)
from auditor.web.asking import MOST_UPLOADED_BYTES

_THREADS = 8
_FORM_BYTES = 1 << 20  # beside the file
_PUBLIC_URL = re.compile(r"https://([a-z0-9]([a-z0-9.-]*[a-z0-9])?|\[[0-9a-f:]+\])(:\d{1,5})?/?", re.IGNORECASE)
_BEHIND_A_PROXY: dict[str, Any] = {
    "url_scheme": "https",
    "trusted_proxy": "127.0.0.1",
    "trusted_proxy_headers": "x-forwarded-for",
}


def public_host(url: str) -> str:
    if not (found := _PUBLIC_URL.fullmatch(url)):
        raise AuditorError("--public-url must be https://HOST or https://HOST:PORT, with no path")
    return found[1].lower()


def create_app(backend: Backend, token: str, port: int = 0, public_url: str | None = None) -> Flask:
    app = Flask(__name__)
    app.config.update(
        SECRET_KEY=secrets.token_bytes(32),
        ENTRY_TOKEN=token,
        PUBLIC_HOST=public_host(public_url) if public_url else None,
        SESSION_COOKIE_NAME=f"{'__Host-' if public_url else ''}tabwitness-{port}",  # browsers share them between ports
        SESSION_COOKIE_SECURE=bool(public_url),
        SESSION_PROTECTION=None,  # it would only mark a session as not fresh
        WTF_CSRF_SSL_STRICT=False,  # it asks for a Referer, which our pages never send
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
    access.install(app)
    errors.install(app)
    wording.install(app)
    for module in (accounts, running, triage, checking, planning, damage, selling, subscribing, tasks):
        app.register_blueprint(module.pages)
    return app


def serve(backend: Backend, port: int, public_url: str | None, announce: Callable[[str, int], None]) -> None:
    """Until KeyboardInterrupt or SystemExit. `announce` gets the address to open, and the port."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = error.strerror and error.strerror.partition(" (")[0]
        raise AuditorError(f"cannot listen on port {port}: {cause}; choose another with --port") from None
    port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = create_server(
        create_app(backend, token, port, public_url),
        sockets=[listener],
        threads=_THREADS,
        max_request_body_size=MOST_UPLOADED_BYTES + _FORM_BYTES,
        asyncore_use_poll=True,
        ident="tabwitness",
        **(_BEHIND_A_PROXY if public_url else {}),
    )
    origin = public_url.rstrip("/") if public_url else f"http://127.0.0.1:{port}"
    announce(f"{origin}/" if backend.has_accounts else f"{origin}/enter?token={token}", port)
    server.run()
