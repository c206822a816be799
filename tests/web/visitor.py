"""A signed-in visitor without a browser, and the server as a process of its own."""

import html
import io
import json
import re
from contextlib import contextmanager

from auditor.jobs.console.backend import Backend
from auditor.web.server import create_app
from tests.support import wait_for

TOKEN = "the-token"


def words(response):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", response.text.partition("<main")[2])).split())


def sent(path, name=None):
    return io.BytesIO(path.read_bytes()), name or path.name


class Visitor:
    def __init__(self, shop, read_only=False, app=None):
        if app is None:
            with shop.records() as records:
                app = create_app(Backend(records, read_only=read_only), TOKEN)
        self.app, self.backend, self.client = app, app.extensions["backend"], app.test_client()
        page = self.client.get(f"/enter?token={TOKEN}", follow_redirects=True)
        self.csrf = re.search('name="csrf_token" value="([^"]+)"', page.text)[1]

    def get(self, path, status=200):
        response = self.client.get(path, follow_redirects=True, buffered=True)
        assert response.status_code == status, (path, words(response))
        return response

    def read(self, path):
        return words(self.get(path))

    def post(self, path, expected=303, /, **fields):
        response = self.client.post(path, data={"csrf_token": self.csrf, **fields})
        assert response.status_code == expected, (path, words(response))
        return response

    def job(self, path, **fields):
        """Its address, once it has finished."""
        address = self.post(path, **fields).location
        wait_for(lambda: self.get(f"{address}/progress").json["state"] in ("done", "failed"))
        return address

    def links(self, path, prefix=""):
        return [link for link in _links(self.get(path)) if link.startswith(prefix)]

    def crawl(self, *starts):
        """Every page that links lead to, by its address. Each link must work."""
        seen, waiting = {}, list(starts)
        while waiting:
            if (link := waiting.pop()) not in seen:
                seen[link] = self.get(link)
                waiting += _links(seen[link]) if seen[link].mimetype == "text/html" else ()
        return {link: response.text for link, response in seen.items() if response.mimetype == "text/html"}


def _links(response):
    return dict.fromkeys(map(html.unescape, re.findall('(?:href|src)="(/[^"#]*)"', response.text)))


@contextmanager
def serving(shop, *options, **environment):
    """The process, and the link that signs in."""
    with shop.start("serve", "--port", 0, "--json", *options, **environment) as server:
        try:
            yield server, json.loads(server.stdout.readline())["url"]
        finally:
            server.kill()
