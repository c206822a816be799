"""A decoy's number, spelled as the local part of an address. Copies that were sold rest on these lists."""

import re
from typing import NamedTuple

import numpy as np

from auditor.watermark import keyed
from auditor.watermark.keyed import Numbers

PURPOSE = "decoys"
BITS = 48

# Each suits either sex, and none ends in another, so a name is known by its end even where text runs together.
_GIVEN = """adrian alex alexis andrea ariel ashley avery bailey billie blair blake cameron carmen casey charlie chris
corey dakota dale dana devon dominique drew eden elliot emery finley frankie harper hayden jaime jamie jesse jordan
jules kai kelly kendall kim leslie logan luca mika morgan nicky noel parker peyton quinn reese remy riley robin rory
rowan sam sasha shannon sidney skyler taylor terry toni tracy"""
_ONSETS = "b bl br c ch cl cr d dr f fl fr gl gr j k kr l m n pl pr r s sk st t th tr v w z"
_INNER = "b d l ld ll m mb n nd r rn rt rv s st v"
_ENDINGS = """berg by dal den dez field ford ham land ler ley lin lo man mont na nen ner ni ra ro sen ski son ta ter
ti ton vic well wick worth"""
_FIRST_NUMBER, _NUMBERS = 1000, 8192
_LISTS = [
    words.split()
    for words in (
        *(_GIVEN, "a b c d e f g h j k l m p r s t", _ONSETS, "a ai au e ea ei i o"),
        *(_INNER, "a e i o", _INNER, "a e i o", _ENDINGS),
    )
]
_PLACES = [{word: place for place, word in enumerate(words)} for words in _LISTS]
_NAME_LENGTHS = sorted({len(name) for name in _LISTS[0]})
_SYLLABLE = "([b-df-hj-np-tv-z]+)([aeiou]+)"
_PARTS = re.compile(rf"([a-z]+)[.-]([a-z])[.-]{_SYLLABLE * 3}([a-z]+)([0-9]{{4}})")


class Spelled(NamedTuple):
    given: str
    initial: str
    surname: str
    digits: str

    def joined(self, mark: str = ".") -> str:
        """With full stops before an @, and with hyphens in a host's name."""
        return f"{self.given}{mark}{self.initial}{mark}{self.surname}{self.digits}"


def blocks_of(count: int) -> bytes:
    return b"".join(i.to_bytes(keyed.DIGEST_BYTES, "big") for i in range(count))


def top_bits(numbers: Numbers) -> Numbers:
    return numbers >> np.uint64(64 - BITS)


def decoy_numbers(secret: bytes, count: int) -> list[int]:
    numbers: list[int] = top_bits(keyed.keyed_numbers(keyed.subkey(secret, PURPOSE), blocks_of(count))).tolist()
    return numbers


def spell(number: int) -> Spelled:
    """The highest bits choose the first word."""
    number, last = divmod(number, _NUMBERS)
    parts: list[str] = []
    for words in reversed(_LISTS):
        number, place = divmod(number, len(words))
        parts.insert(0, words[place])
    return Spelled(parts[0], parts[1], "".join(parts[2:]), str(_FIRST_NUMBER + last))


def number_of(text: str) -> int | None:
    """The inverse of `spell`, for lower-case text. Letters before the given name are passed over."""
    if not (found := _PARTS.fullmatch(text)):
        return None
    start, *parts, digits = found.groups()
    given = next((start[-length:] for length in _NAME_LENGTHS if start[-length:] in _PLACES[0]), "")
    number, last = 0, int(digits) - _FIRST_NUMBER
    for places, part in zip(_PLACES, (given, *parts), strict=True):
        if part not in places:
            return None
        number = number * len(places) + places[part]
    return number * _NUMBERS + last if 0 <= last < _NUMBERS else None
