"""Whether a table's rows describe named people or firms, of whom an edited label would be a false statement.

An opaque id names nobody. A number in a public register, such as a ticker, does.
"""

import re
from collections.abc import Sequence

import pyarrow as pa

from auditor.tables.cells import take
from auditor.tables.table import Table
from auditor.watermark.linking.shared import spread
from auditor.watermark.planning.rules.permissions import words_of

_NAMES = (
    r"(sur|first|last|full|user|nick|fore|given|family|[fl])?names?|(vor|nach|firmen)name|(pr[eé])?nom|nombre|apellidos?"
    r"|(cog)?nome|(achter)?naam|имя|фамилия|фио|姓名|名前|氏名|이름"
)
_PARTIES = (
    r"company|firm|firma|business|organi[sz]ation|employer|employee|customer|client|contact|person|owner|supplier"
    r"|vendor|issuer|patient|player|author|member|applicant|empresa|entreprise|soci[eé]t[eé]|unternehmen|公司|会社名?"
)
_ADDRESSES = r"e?mail|(tele|cell)?phone|telefon[eo]?|mobile|tel|domain|website|linkedin|twitter|street|address"
_REGISTERS = r"ticker|symbol|isin|cusip|sedol|lei|duns|cik|ein|vat|ssn|npi|passport|iban|tail ?num(ber)?|vin|plate|imo"
_NUMBERED = r"( (address|number|num|no|url|line))?"
_HEADING = re.compile(rf"(.* )?((?P<name>{_NAMES}|{_PARTIES})|({_ADDRESSES}|{_REGISTERS}){_NUMBERED})|(nom|nombre) .*")
_THING = re.compile(
    r"\b(product|item|article|sku|brand|model|title|file|city|town|county|state|country|region|district|place|station"
    r"|airport|species|colou?r|category|type|group|plan|event|campaign|month|day|job|occupation|industry|sector|course"
    r"|track|song|album|movie|book|drug|neighbou?rhood|location|description|ip|id)\b"
)
_REACHES = re.compile(
    r"\S+@\S+\.\w+|(https?://)?[\w.-]+\.(?!(csv|jpe?g|json|pdf|png|txt|wav)$)[a-z]{2,}/?|\+\d[\d ().-]{7,}"
)
_FIRM = re.compile(r".+[ ,](inc|ltd|llc|llp|plc|corp|gmbh|ag|s\.?a|b\.?v|pty|limited|corporation)\.?", re.IGNORECASE)
_CAPITALISED = re.compile(r"[^\W\d_a-z][^\W\d]+\.?,?( [^\W\d_a-z]\S*){1,4}")
_WORDS = re.compile(r"[^\W\d_]{2,}(?![\w-]*\d)")  # and no code such as CUST-0017
_PROBED_ROWS, _PROBED_LETTERS = 2000, 100
_MOSTLY = 0.6
_LEAST_SUBJECTS = 20  # fewer values are kinds, as in `contact` or `employer`, unless they look like names


def naming_columns(table: Table) -> list[str]:
    found = []
    for name, cells in zip(table.names, table.head, strict=True):
        probed = take(cells, spread(len(cells), _PROBED_ROWS)).cast(pa.string()).to_pylist()
        if _names_someone(words_of(name), [value.strip()[:_PROBED_LETTERS] for value in probed if value.strip()]):
            found.append(name)
    return found


def _names_someone(heading: str, values: Sequence[str]) -> bool:
    distinct = set(values)

    def are_mostly(pattern: re.Pattern[str]) -> bool:
        return sum(bool(pattern.fullmatch(value)) for value in distinct) > _MOSTLY * len(distinct)

    is_one_a_row, are_many = len(distinct) > _MOSTLY * len(values) > 0, len(distinct) >= _LEAST_SUBJECTS
    if (is_one_a_row or are_many) and (are_mostly(_REACHES) or are_mostly(_FIRM)):
        return True
    if _THING.search(heading):
        return False
    if not (found := _HEADING.fullmatch(heading)):
        return is_one_a_row and are_mostly(_CAPITALISED)
    if found["name"] and sum(bool(_WORDS.match(value)) for value in distinct) <= _MOSTLY * len(distinct):
        return False
    return is_one_a_row or are_many or (len(distinct) > 2 and (heading in ("ticker", "name") or are_mostly(_FIRM)))
