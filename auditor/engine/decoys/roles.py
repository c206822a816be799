"""What a decoy holds in each column. Text that is not understood is left blank, as it might lead to a real person."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum

import pyarrow as pa

from auditor.tables.table import Table
from auditor.watermark.errors import WatermarkError

_PROBED_ROWS, _PROBED_LETTERS = 3000, 200
_MOSTLY, _SOME = 0.6, 0.2
_MOST_KINDS = 8
ROWS_FOR_A_LABEL = 3

_DOMAIN = r"(?:[^\W_][\w-]*\.)+[^\W\d_]{2,}"
_MAIL = re.compile(rf"[^\s@<>,;]+@({_DOMAIN})")
WEB = re.compile(rf"(?i)((?:https?://)?(?:www\.)?)({_DOMAIN})(/\S*)?")
_SURELY_WEB = re.compile(r"(?i)https?://.*|www\..*|.*\.(com|org|net|edu|gov|info|biz|io|co|example|test|[a-z]{2})/?")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"(?i)((19|20)\d\d([-/.]\d\d?){{1,2}}|(19|20)\d\d[01]\d[0-3]\d|\d\d?[-/.]\d\d?[-/.](19|20)\d\d|\d\d?/\d\d?/\d\d"
    rf"|(\d\d?[ -])?{_MONTH}[ -](\d\d?,? )?\d\d(\d\d)?)([ t]\d\d?:\d\d.*)?|\d\d?:\d\d(:\d\d)?"
)
_NUMBER = re.compile(r"[-(]?[$€£¥]? ?-?(\d+|\d{1,3}(,\d{3})+)?([.,]\d+)?([eE][-+]?\d+)? ?[%€kKmM)]?")
_PHONE = re.compile(r"(?i)\+?(?:[ ()./-]*\d){7,}(?: ?(?:x|ext\.?) ?\d+)?")
_STREET = re.compile(
    r"(?i)\d+\w?,? .*\b(st|street|rd|road|ave?|avenue|lane|ln|drive|dr|way|blvd|court|ct|place|close|rue|via|calle)\b.*"
    r"|.*(stra(ss|ß)e|str\.|weg|gasse|platz|straat|gatan?|vej) \d.*|p\.? ?o\.? box \d.*"
)


def _heading(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b({words})\b")


_REACHING = _heading(
    r"\w*phone\w*|tel|tele?fon\w*|téléphone|mobile?|msisdn|cell|fax|whatsapp|skype|twitter|linkedin"
    r"|handle|login|user ?name|ip"
    r"|street\w*|stra(ss|ß)e|rue|addr\w*|adresse|house|suite|apt|lat|latitude|lon|lng|longitude"
    r"|ssn|nino|iban|card|passport|vat|tax|duns|lei"
)
_WEB = _heading("domain|web|website|site|url|homepage|host|www")
_ID = _heading("id|key|uuid|guid|ref|no|nr|number|index|row")
_TIME = _heading("date|time|timestamp|at|year|month|week|weekday|day|quarter|age|days")
_GIVEN = _heading("(first|given|fore|f) ?name|first|vorname|pr[eé]nom")
_SURNAME = _heading("(last|family|sur|l) ?name|last|nachname|apellidos?")
_FIRM = _heading("company|firm|firma|organi[sz]ation|org|employer|business|account|legal")
_NAME = _heading("(full ?)?name|contact|nom|nombre")


class Role(Enum):
    MAIL = "an address at the decoy domain"
    HOST = "a host under the decoy domain"
    DOMAIN = "the decoy domain, as in the row's address"
    GIVEN = "an invented first name"
    SURNAME = "an invented surname"
    PERSON = "an invented name"
    FIRM = "an invented firm"
    ID = "an id that no real row has"
    BLANK = "nothing"
    DRAWN = "a real row's label, number or date"
    COMMON = "a real row's text, if several rows share it"


ADDRESSES = (Role.MAIL, Role.HOST)
NAMES = (Role.SURNAME, Role.PERSON, Role.FIRM)


@dataclass(frozen=True)
class _Column:
    words: str  # of its heading
    values: Sequence[str]  # without blanks
    is_categorical: bool  # in the reference

    @property
    def is_label(self) -> bool:
        return self.is_categorical or ROWS_FOR_A_LABEL * len(set(self.values)) <= len(self.values)

    @property
    def reaches(self) -> bool:
        """Whether its cells lead to people. A flag or a kind, such as phone_type, does not."""
        labels = set(self.values)
        is_kind = self.is_label and len(labels) <= _MOST_KINDS and not any(re.search(r"\d{3}| ", v) for v in labels)
        is_named = _REACHING.search(self.words) is not None and not is_kind and self.share(DATE) <= _MOSTLY
        return is_named or sum(map(reaches, self.values)) > _MOSTLY * len(self.values)

    @property
    def fitness_as_id(self) -> tuple[bool, bool, int]:
        return not self.reaches, self.share(DATE) <= _MOSTLY, len(set(self.values))

    def share(self, pattern: re.Pattern[str]) -> float:
        return sum(pattern.fullmatch(value) is not None for value in self.values) / max(len(self.values), 1)


def reaches(cell: str) -> bool:
    """Whether it is plainly a way to write to, ring or visit somebody."""
    is_phone = _PHONE.fullmatch(cell) and not (DATE.fullmatch(cell) or _NUMBER.fullmatch(cell))
    return bool(is_phone or _STREET.fullmatch(cell) or _MAIL.search(cell) or "://" in cell)


def words_of(heading: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


def is_about_time(heading: str) -> bool:
    return _TIME.search(words_of(heading)) is not None


def probed(table: Table) -> list[list[str]]:
    """Columns of rows from all over the table's head."""
    step = len(table.head[0]) // _PROBED_ROWS + 1
    return [[cell[:_PROBED_LETTERS].strip() for cell in c.cast(pa.string())[::step].to_pylist()] for c in table.head]


def mail_domains(cells: Sequence[str]) -> list[str]:
    return [found[1].lower() if (found := _MAIL.search(cell)) else "" for cell in cells]


def hosts(cells: Sequence[str]) -> list[str]:
    return [found[2].lower() if (found := WEB.fullmatch(cell)) else "" for cell in cells]


def roles_of(
    table: Table, ids: Sequence[int] = (), keys: Collection[Sequence[int]] = (), labelled: Collection[int] = ()
) -> list[Role]:
    """By their places: `ids` were declared to identify a row, `keys` do so too, and `labelled` are categorical."""
    cells = probed(table)
    columns = [_Column(words_of(n), [v for v in cells[i] if v], i in labelled) for i, n in enumerate(table.names)]
    found = [_address_role(column) for column in columns]
    mails = [mail_domains(own) for own, role in zip(cells, found, strict=True) if role is Role.MAIL]
    of_people = bool(mails) or any(_GIVEN.search(column.words) for column in columns)
    roles = [found[i] or _role(column, is_first=i == 0, of_people=of_people) for i, column in enumerate(columns)]
    for i, role in enumerate(roles):
        if role is Role.HOST and i not in ids and any(_agree(hosts(cells[i]), domains) for domains in mails):
            roles[i] = Role.DOMAIN
    # One invented cell keeps a key unique.
    for key in (ids, *(key for key in keys if Role.BLANK not in (roles[i] for i in key))):
        if key and not any(roles[i] in (Role.ID, *ADDRESSES, *NAMES) for i in key):
            place = max(key, key=lambda i: columns[i].fitness_as_id)
            if columns[place].reaches:
                raise WatermarkError(
                    f"a decoy needs an id, and an invented {table.names[place]} could be a real person's; "
                    "give another --id, or none"
                )
            roles[place] = Role.ID
    return roles


def _agree(first: Sequence[str], second: Sequence[str]) -> bool:
    pairs = [a == b for a, b in zip(first, second, strict=True) if a and b]
    return sum(pairs) > _MOSTLY * len(pairs)


def _address_role(column: _Column) -> Role | None:
    if not column.values:
        return Role.BLANK
    if sum(map(bool, mail_domains(column.values))) > _MOSTLY * len(column.values):
        return Role.MAIL
    if column.share(WEB) > _MOSTLY and (_WEB.search(column.words) or column.share(_SURELY_WEB) > _MOSTLY):
        # Many pages of one host, as of a social network, are somebody's profiles.
        is_profile = len(set(hosts(column.values))) < _SOME * len(set(column.values))
        return Role.BLANK if is_profile else Role.HOST
    return None


def _role(column: _Column, *, is_first: bool, of_people: bool) -> Role:
    words, values = column.words, column.values
    is_date, is_number = column.share(DATE) > _MOSTLY, column.share(_NUMBER) > _MOSTLY
    if is_date:
        return Role.DRAWN
    if column.reaches:
        return Role.BLANK
    is_unique = len(set(values)) == len(values) and any(map(str.isdigit, values[0]))
    if is_unique and (_ID.search(words) or (is_first and all(map(re.compile(r"[\w-]+").fullmatch, values)))):
        return Role.ID
    # Amounts differ in length; numbers that one dials or pays into do not.
    is_even = max(Counter(map(len, values)).values()) > 0.9 * len(values) and all(map(str.isdigit, values))
    if is_even and column.share(_PHONE) > _MOSTLY and not _TIME.search(words):
        return Role.BLANK
    if is_number:
        return Role.DRAWN
    return _name_role(column, of_people) or (Role.DRAWN if column.is_label else Role.COMMON)


def _name_role(column: _Column, of_people: bool) -> Role | None:
    words = column.words
    for pattern, role in ((_GIVEN, Role.GIVEN), (_SURNAME, Role.SURNAME)):
        if pattern.search(words) and ("name" in words or pattern.fullmatch(words)):
            return role
    if _FIRM.fullmatch(words) or (_FIRM.search(words) and _NAME.search(words)):
        return Role.FIRM
    if _NAME.fullmatch(words) or (re.search("(full|contact|customer|person|display) ?name", words)):
        return Role.PERSON if of_people or words != "name" else Role.FIRM
    return None
