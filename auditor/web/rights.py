"""What each route needs, and whether the visitor has it. Templates ask too, and offer nothing that would be refused."""

from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

from flask import abort, current_app, request

from auditor.web.context import backend, visit

View = TypeVar("View", bound=Callable[..., object])
_WHO = {"review": "a reviewer or an admin", "sell": "a seller or an admin", "disclose": "an admin"}
_NEEDS: dict[object, str] = {}


def needs(right: str) -> Callable[[View], View]:
    def mark(view: View) -> View:
        _NEEDS[view] = right
        return view

    return mark


def needed(endpoint: str | None, method: str) -> str:
    """A POST that does not say is for an admin alone."""
    view = current_app.view_functions.get(endpoint or "")
    return _NEEDS.get(view, "disclose" if view and method == "POST" else "read")


def can(right: str) -> bool:
    return right in backend().rights(visit())


def may(address: str, method: str = "GET") -> bool:
    endpoint, _ = current_app.url_map.bind("localhost").match(urlsplit(address).path, method)
    return can(needed(endpoint, method))


def require() -> None:
    if not can(right := needed(request.endpoint, request.method)):
        if backend().read_only:
            abort(403, "This console is read-only, so nothing was changed.")
        abort(403, f"Only {_WHO[right]} may do this, so nothing was changed.")
