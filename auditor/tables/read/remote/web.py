"""fsspec's HTTP file system, made to take only the file that was asked for."""

from http import HTTPStatus
from typing import Any

import aiohttp
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem, HTTPStreamFile

from auditor.tables.read.remote.errors import Outage

_PAGES = ("text/html", "application/xhtml+xml")


class WebFiles(HTTPFileSystem):  # type: ignore[misc]
    def __init__(self, seconds: float, client_kwargs: dict[str, Any] | None = None, **options: Any) -> None:
        # By itself aiohttp ignores the proxy variables, and ends every download after five minutes.
        ours = {"trust_env": True, "timeout": aiohttp.ClientTimeout(total=seconds)}
        super().__init__(client_kwargs={**ours, **(client_kwargs or {})}, **options)

    async def _info(self, url: str) -> dict[str, Any]:
        """By GET, as servers answer HEAD carelessly. fsspec's own also calls every failure a missing file."""
        session = await self.set_session()
        async with session.get(self.encode_url(url), **self.kwargs) as answer:
            _require_file(answer)
            versions = {name: answer.headers.get(name) for name in ("ETag", "Last-Modified")}
            return {"name": url, "type": "file", "size": answer.content_length, **versions}

    def _open(self, path: str, **_: Any) -> Any:
        """Streamed, since many servers give no part of a file."""
        stream = HTTPStreamFile(self, path, loop=self.loop, session=sync(self.loop, self.set_session), **self.kwargs)
        _require_file(stream.r)
        return stream


def _require_file(answer: aiohttp.ClientResponse) -> None:
    if answer.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise FileNotFoundError
    if answer.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise Outage(f"the server denied access (HTTP status {answer.status}); check the credentials")
    if answer.status != HTTPStatus.OK:
        raise Outage(f"the server answered with HTTP status {answer.status}")
    if answer.history and _is_another_page(answer):
        raise Outage("the server redirects to another web page, such as a login page, and not to the file")


def _is_another_page(answer: aiohttp.ClientResponse) -> bool:
    """A download may be sent on to any address, and a page only to its own path. An untyped answer may be either."""
    asked, reached = answer.history[0].url, answer.url
    if "Content-Type" not in answer.headers:
        return reached.name != asked.name
    return answer.content_type in _PAGES and reached.raw_path_qs.rstrip("/") != asked.raw_path
