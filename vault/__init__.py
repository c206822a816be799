"""Secrets and records at rest. Everything sensitive is encrypted, and every change is logged."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vault.core import Vault

__all__ = ["Vault"]


def __getattr__(name: str) -> Any:
    # The database libraries take half a second to import, and `verify` needs none of them.
    if name == "Vault":
        from vault.core import Vault

        return Vault
    raise AttributeError(name)
