"""A signed-in visitor without a browser, and the server as a process of its own."""

import html
import io
import json
import re
from contextlib import contextmanager

from jinja2 import BytecodeCache

from auditor.jobs.console.backend import Backend
from auditor.web.server import create_app
from tests.support import wait_for

TOKEN = "the-token"
PASSWORD = "a long enough password"


class Compiled(BytecodeCache):
    """Each test makes an application, and compiling its templates would be most of the work."""

    def __init__(self):
        self.code = {}

    def load_bytecode(self, bucket):
        bucket.code = self.code.get(bucket.key)

    def dump_bytecode(self, bucket):
        self.code[bucket.key] = bucket.code


COMPILED = Compiled()


def words(response):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", response.text.partition("<main")[2])).split())


def sent(path, name=None):
    return io.BytesIO(path.read_bytes()), name or path.name


def add_user(shop, name, role):
    return shop.json("user", "add", name, "--role", role, TABWITNESS_USER_PASSWORD=PASSWORD)["name"]


def csrf_token(page):
    return re.search('name="csrf_token" value="([^"]+)"', page.text)[1]


def sign_in(client, name, password=PASSWORD, query=None):
    form = {"csrf_token": csrf_token(client.get("/sign-in")), "username": name, "password": password}
    return client.post("/sign-in", data=form, query_string=query)


def routes(visitor, finding="x", only=None):
    """Routes are read from the application, so a new one is tried too."""
    found = []
    for rule in visitor.app.url_map.iter_rules():
        path = re.sub(r"<any\((\w+)[^>]*>", r"\1", rule.rule).replace("<finding_id>", finding)
        path = re.sub("<[^>]*>", "x", path.replace("<int:place>", "0").replace("<path:filename>", "frame.css"))
        assert rule.methods <= {"GET", "HEAD", "OPTIONS", "POST"}
        assert visitor.app.url_map.bind("localhost").test(path, min(rule.methods - {"OPTIONS"}))
        found += [(method, path) for method in rule.methods if only in (None, method)]
    assert len(found) > 15
    return found


class Visitor:
    def __init__(self, shop, read_only=False, app=None, user=None):
        if app is None:
            with shop.records() as records:
                app = create_app(Backend(records, read_only=read_only), TOKEN)
            app.jinja_env.bytecode_cache = COMPILED
        self.app, self.backend, self.client = app, app.extensions["backend"], app.test_client()
        entered = sign_in(self.client, user) if user else self.client.get(f"/enter?token={TOKEN}")
        self.csrf = csrf_token(self.get(entered.location))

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
