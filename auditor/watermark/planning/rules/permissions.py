"""Finding columns that say what may be done to a person or a firm. One wrong value could be unlawful."""

import re
from collections.abc import Iterator

from auditor.watermark.reference import Reference
from auditor.watermark.rules.kinds import Permission

_CONTACT = r"(call|contact|e ?mail|mail|text|sms|phone|market|sell|share|solicit|track)"
_STATES = (
    r"do ?n[o ]?t ?[a-z]{3}|opt(ed)? ?(in|out)s?\b|unsubscri|deceased|sanction|suppress|(black|block|deny|watch) ?list"
    r"|consent|embargo|debarred|dnc\b"
)
_IN_A_LABEL = re.compile(rf"({_STATES})")
_IN_A_HEADING = re.compile(
    rf"\b({_STATES}|permission|subscribed|gdpr|ccpa|tcpa|ofac|privacy|legal hold|(c?tps|mps|pep|dead|minor|blocked)\b"
    rf"|(no|can|may|ok( to)?|allows?|accepts?) ?{_CONTACT}|{_CONTACT}(ing|s)? ?(able|ok|allowed|permitted|pref|stop)"
    r"|einwilligung|werbesperre|widerspruch|verstorben|consentimiento|fallecido|décédé|toestemming)"
)
_MOST_LABELS = 12  # of a column whose labels are read for a state


def find_permissions(reference: Reference) -> Iterator[Permission]:
    for column in reference.header:
        labels = reference.labels.get(column, ())
        states = labels if len(labels) <= _MOST_LABELS else ()
        if _IN_A_HEADING.search(words_of(column)) or any(_IN_A_LABEL.match(words_of(label)) for label in states):
            yield Permission(columns=(column,))


def words_of(heading: str) -> str:
    """`doNotCall` and `DO_NOT_CALL` both give `do not call`."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()))
