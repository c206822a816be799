"""The master key: how it is wrapped, and the keys that come from it."""

import base64
import hmac
import os
import re
import unicodedata
from dataclasses import asdict, dataclass
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from vault.errors import VaultError

KEY_BYTES = 32
NONCE_BYTES = 12
_RECOVERY_BYTES = 30
_RECOVERY_KEY = re.compile("[A-Z2-7]{48}")


class Tampered(VaultError):
    pass


@dataclass(frozen=True)
class Cost:
    """Argon2id's settings. The default is RFC 9106's second recommendation."""

    passes: int = 3
    lanes: int = 4
    kibibytes: int = 64 * 1024

    def __post_init__(self) -> None:
        # A file must not be able to ask for hours, or for all the memory.
        if not (1 <= self.passes <= 16 and 1 <= self.lanes <= 16 and 8 * self.lanes <= self.kibibytes <= 1 << 20):
            raise VaultError("the vault asks for a key-derivation cost outside the allowed range")


class Keychain:
    def __init__(self, master: bytes) -> None:
        self.master = master
        self._cipher = AESGCMSIV(_derive(master, "records"))
        self._index_key = _derive(master, "index")

    def seal(self, data: bytes, place: str) -> bytes:
        return _encrypt(self._cipher, data, place)

    def unseal(self, sealed: bytes, place: str) -> bytes:
        try:
            return _decrypt(self._cipher, sealed, place)
        except (InvalidTag, ValueError, TypeError):
            where = " ".join(place.split("/")[:2])
            raise Tampered(f"{where} was altered, or swapped with another record") from None

    def index(self, purpose: str, value: str) -> str:
        """Lets a value be looked up without being stored."""
        message = f"{purpose}\0{value}".encode(errors="surrogatepass")
        return hmac.digest(self._index_key, message, "sha256")[:16].hex()


def wrap_with_passphrase(master: bytes, passphrase: str, cost: Cost) -> dict[str, Any]:
    if not passphrase:
        raise VaultError("the passphrase must not be empty")
    salt = os.urandom(16)
    wrapped = _encrypt(_stretch(passphrase, salt, cost), master, "master")
    return {"kdf": "argon2id", "cost": asdict(cost), "salt": salt.hex(), "wrapped": wrapped.hex()}


def wrap_with_recovery_key(master: bytes) -> tuple[dict[str, Any], str]:
    secret = os.urandom(_RECOVERY_BYTES)
    wrapped = _encrypt(AESGCMSIV(_derive(secret, "recovery")), master, "master")
    return {"wrapped": wrapped.hex()}, "-".join(re.findall("......", base64.b32encode(secret).decode()))


def unwrap(phrase: str, by_passphrase: dict[str, Any], by_recovery: dict[str, Any]) -> bytes | None:
    """`phrase` is the passphrase or the recovery key. None if it is neither."""
    letters = re.sub(r"[\s-]", "", phrase).upper()
    if _RECOVERY_KEY.fullmatch(letters):
        cipher = AESGCMSIV(_derive(base64.b32decode(letters), "recovery"))
        if master := _open(cipher, by_recovery):
            return master
    salt, cost = bytes.fromhex(by_passphrase["salt"]), Cost(**by_passphrase["cost"])
    return _open(_stretch(phrase, salt, cost), by_passphrase)


def _open(cipher: AESGCMSIV, slot: dict[str, Any]) -> bytes | None:
    try:
        return _decrypt(cipher, bytes.fromhex(slot["wrapped"]), "master")
    except InvalidTag:
        return None


def _stretch(passphrase: str, salt: bytes, cost: Cost) -> AESGCMSIV:
    # Keyboards differ in how they compose accents.
    typed = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    kdf = Argon2id(salt=salt, length=KEY_BYTES, iterations=cost.passes, lanes=cost.lanes, memory_cost=cost.kibibytes)
    return AESGCMSIV(kdf.derive(typed))


def _derive(secret: bytes, purpose: str) -> bytes:
    return HKDF(SHA256(), KEY_BYTES, salt=None, info=f"tabwitness/{purpose}".encode()).derive(secret)


def _encrypt(cipher: AESGCMSIV, data: bytes, place: str) -> bytes:
    nonce = os.urandom(NONCE_BYTES)
    return nonce + cipher.encrypt(nonce, data, place.encode())


def _decrypt(cipher: AESGCMSIV, sealed: bytes, place: str) -> bytes:
    return cipher.decrypt(sealed[:NONCE_BYTES], sealed[NONCE_BYTES:], place.encode())
