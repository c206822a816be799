"""How a table would spell a label that it has not shown yet, from how it spells the others."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

Spell = Callable[[str], str]

_CASES: tuple[Spell, ...] = (str, str.upper, str.lower, str.title, str.capitalize)
_WRAPS = ("{}", '="{}"', "'{}", "'{}'", '"{}"', " {}", "{} ", " {} ", "{}.0", "{}.00")
_MOST_PAIRS = 50
_EXPLAINED = 0.8


def habit(pairs: Sequence[tuple[str, str]]) -> Spell:
    """`pairs` are labels as the reference and as the table spell them. Without a habit, a label stays as it is."""
    pairs = [pair for pair in pairs if pair[0]][:_MOST_PAIRS]
    if all(ours == theirs for ours, theirs in pairs):
        return str
    width = Counter(len(theirs) for _, theirs in pairs).most_common(1)[0][0]
    best = max(_spellings(width), key=lambda spell: sum(spell(ours) == theirs for ours, theirs in pairs))
    return best if sum(best(ours) == theirs for ours, theirs in pairs) >= _EXPLAINED * len(pairs) else str


def _spellings(width: int) -> Iterator[Spell]:
    """The plainest come first, and win a tie."""
    pads: tuple[Spell, ...] = (
        str,
        lambda label: label.ljust(width),
        lambda label: label.rjust(width),
        lambda label: label.zfill(width) if label.isdigit() else label,
        lambda label: label.lstrip("0") or "0" if label.isdigit() else label,
    )
    for pad, wrap, case, space in product(pads, _WRAPS, _CASES, " _-"):
        yield partial(_spelled, pad, wrap, case, space)


def _spelled(pad: Spell, wrap: str, case: Spell, space: str, label: str) -> str:
    return pad(wrap.format(case(label).replace(" ", space)))
