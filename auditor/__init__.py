"""tabwitness: which buyer leaked a table. The names below load on first use, so the command starts fast."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from auditor.api.with_vault import Auditor, create_vault, open_vault
    from auditor.api.without_vault import InverseResult, KeyResult, Result, Watermark, new_key, plan
    from auditor.tables.feed.feed import Feed

__all__ = [
    "Auditor",
    "Feed",
    "InverseResult",
    "KeyResult",
    "Result",
    "Watermark",
    "create_vault",
    "new_key",
    "open_vault",
    "plan",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'auditor' has no attribute {name!r}")
    if name == "Feed":  # a server loads nothing else
        return importlib.import_module("auditor.tables.feed.feed").Feed
    module = "with_vault" if name in ("Auditor", "create_vault", "open_vault") else "without_vault"
    return getattr(importlib.import_module(f"auditor.api.{module}"), name)
