"""The one place where stored JSON becomes typed values, and back."""

import json
import os
from datetime import datetime
from typing import Annotated, Any, TypeVar

import msgspec

from auditor.errors import AuditorError

T = TypeVar("T")
# A document that another part wrote, and that is kept or signed exactly as it came.
Verbatim = dict[str, Any]
Natural = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]


class Stored(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A value whose fields are its JSON's.

    A field with a default may be absent from the JSON, and is left out while it holds that default. So a field
    that a later release adds needs a default, and one that is always written must have none.
    """


def from_json(kind: type[T], document: object) -> T:
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        # The library's text may quote a value, and a value may be a secret.
        place = str(error).partition(" - at ")[2] or "its top level"
        raise AuditorError(f"a stored {getattr(kind, '__name__', 'value')} is malformed at {place}") from None


def parse(kind: type[T], data: bytes) -> T:
    """Straight from bytes, which skips the fields that the type lacks at almost no cost."""
    try:
        return msgspec.json.decode(data, type=kind)
    except msgspec.DecodeError:  # It refuses the half surrogates that stand for odd bytes in a file's name.
        return from_json(kind, json.loads(data))


def to_json(value: object) -> dict[str, Any]:
    document: dict[str, Any] = msgspec.to_builtins(value, builtin_types=(datetime,), enc_hook=os.fspath)
    return document


def fields_of(value: Stored) -> dict[str, Any]:
    """Every field, defaults too, with its typed value."""
    return msgspec.structs.asdict(value)
