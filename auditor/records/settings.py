"""The vault's settings, each with its type."""

from typing import Generic, TypeVar

from auditor.stored import Stored, from_json, to_json
from vault import Vault

S = TypeVar("S", bound=Stored)


class AuthorityChoice(Stored, frozen=True):
    version: int
    url: str | None
    roots: str | None


class AlertTargets(Stored, frozen=True):
    targets: dict[str, str]
    heartbeat: str | None

    def __repr__(self) -> str:
        return "AlertTargets(...)"  # an address may hold a password


class ErasedNames(Stored, frozen=True):
    """Keyed digests, by which documents know the names of erased buyers."""

    key: str
    lengths: dict[str, int]  # of each form of a name, by its digest
    whole: tuple[str, ...]  # those that are a whole name


class LastBackup(Stored, frozen=True):
    at: str
    seq: int | None = None  # the log's length when it began, which no jump of the clock can confuse


class WrongKeyRates(Stored, frozen=True):
    kind: str
    pairs: int
    share_at_most: dict[str, float]
    named: int


class Power(Stored, frozen=True):
    rows: int
    trials: int
    named: int


class PriorRates(Stored, frozen=True):
    false_positive_rate: float
    flat_law_rate: float
    peaked_law_rate: float
    wrong_key_rate: float


class Validated(Stored, frozen=True, kw_only=True):
    at: str
    method: int
    buyers: int
    seed: int
    p_w: float
    false_accusations: tuple[WrongKeyRates, ...]
    power: tuple[Power, ...]
    prior: PriorRates | None
    power_in_order: tuple[Power, ...] = ()  # of neighbouring rows of a shuffled copy


class ErasedHoldings(Stored, frozen=True):
    """The stocks that erased buyers had received."""

    since: str  # the first erasure that is recorded here
    stocks: tuple[str, ...]


class AllowedLetters(Stored, frozen=True):
    """The letters to decoys that one subscription allowed, each once however often it is scanned."""

    ids: tuple[str, ...]


class Setting(Generic[S]):
    def __init__(self, vault: Vault, name: str, kind: type[S]) -> None:
        self._settings, self._name, self._kind = vault.settings, name, kind

    def get(self) -> S | None:
        stored = self._settings.get(self._name)
        return None if stored is None else from_json(self._kind, stored)

    def record_id(self) -> str | None:
        """By which the log knows it."""
        return self._settings.record_id(self._name)

    def set(self, value: S) -> None:
        self._settings.set(self._name, to_json(value))
