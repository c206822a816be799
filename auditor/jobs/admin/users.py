"""The console's accounts. Whoever can open the vault on the command line manages them."""

import os
import unicodedata

from cryptography.exceptions import InvalidKey
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

from auditor.errors import AuditorError
from auditor.records.findings import NOBODYS_NAMES
from auditor.records.users import RIGHTS, User
from auditor.records.vault import Records
from auditor.stored import Stored
from vault.crypto import Cost

ROLES = tuple(RIGHTS)
SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 1024


class UserView(Stored, frozen=True):
    id: str
    name: str
    role: str
    at: str


def add_user(records: Records, name: str, role: str, password: str) -> UserView:
    name = " ".join(name.split())
    lookup = records.vault.users.lookup_for(name)
    if lookup in NOBODYS_NAMES:
        raise AuditorError(f"{name!r} is no person's name, and reports state who adopted them")
    user = User(name=name, role=_role(role), password_hash=hashed(password))
    with records.transaction():
        if records.users.named(name):
            raise AuditorError(f"there is a user named {name!r} already")
        return _view(records.users.add(user, lookup=lookup))


def list_users(records: Records) -> list[UserView]:
    return list(map(_view, records.users.all()))


def show_user(records: Records, name: str) -> UserView:
    return _view(records.users.require(name))


def set_password(records: Records, name: str, password: str) -> UserView:
    """This ends the user's sessions."""
    return _view(records.users.change(records.users.require(name).id, "password", password_hash=hashed(password)))


def set_role(records: Records, name: str, role: str) -> UserView:
    return _view(records.users.change(records.users.require(name).id, "role", role=_role(role)))


def remove_user(records: Records, name: str) -> UserView:
    with records.transaction():
        user = records.users.require(name)
        records.users.remove(user.id, "remove")
    return _view(user)


def hashed(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise AuditorError(f"a password must have {SHORTEST_PASSWORD} to {LONGEST_PASSWORD:,} characters")
    cost = Cost()
    argon2id = Argon2id(
        salt=os.urandom(16), length=32, iterations=cost.passes, lanes=cost.lanes, memory_cost=cost.kibibytes
    )
    return argon2id.derive_phc_encoded(_bytes(password))


def is_password(password: str, password_hash: str) -> bool:
    try:
        Argon2id.verify_phc_encoded(_bytes(password), password_hash)
    except InvalidKey:
        return False
    return True


def _bytes(password: str) -> bytes:
    """A terminal and a browser may compose an accented letter differently."""
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


def _role(role: str) -> str:
    if role not in ROLES:
        raise AuditorError(f"a role is one of {', '.join(ROLES)}")
    return role


def _view(user: User) -> UserView:
    return UserView(user.id, user.name, user.role, user.at)
