"""Letters that a buyer may send. One from a sender that their subscription allows is counted, and raises nothing."""

from collections import defaultdict
from dataclasses import replace

from auditor.engine.verdict import Key, Verdict
from auditor.records.sales import Subscription
from auditor.records.settings import AllowedLetters
from auditor.records.vault import Records
from auditor.tables.letters import Letter

_ID_DIGITS = 16


class AllowedSenders:
    def __init__(self, records: Records) -> None:
        self._records, self._unsaved = records, defaultdict[str, set[str]](set)

    def screen(self, letter: Letter | None, verdict: Verdict) -> Verdict:
        """Only mail *to* a decoy can be allowed. A letter that passes the list on is a leak, whoever sent it."""
        if not (letter and letter.id and letter.is_addressed):
            return verdict
        keys = [score.key for score in verdict.matches]
        allowing = {key.id: found for key in keys if (found := self._allowing(key, letter))}
        for subscription in allowing.values():
            self._unsaved[subscription.id].add(letter.id[:_ID_DIGITS])
        if not allowing:
            return verdict
        rest = verdict.naming({key.id for key in keys} - allowing.keys())
        reason = f"a letter to a decoy from {letter.sender}, a sender that its buyer's subscription allows"
        return rest if rest.matches else replace(rest, verdict="no_mark", reason=reason, is_allowed=True)

    def save(self) -> None:
        while self._unsaved:
            subscription_id, ids = self._unsaved.popitem()
            with self._records.transaction():
                setting = self._records.allowed_letters(subscription_id)
                known = set(stored.ids if (stored := setting.get()) else ())
                if not ids <= known:
                    setting.set(AllowedLetters(tuple(sorted(known | ids))))

    def _allowing(self, key: Key, letter: Letter) -> Subscription | None:
        """A subscription that has ended still covers what arrived before."""
        arrived = letter.arrived_at or letter.date
        for each in self._records.subscriptions.all(dataset_id=key.dataset_id, buyer_id=key.buyer_id):
            is_in_time = each.ended_at is None or (arrived is not None and arrived < each.ended_at)
            if is_in_time and letter.sender and all(_is_among(one, each.senders) for one in letter.sender.split(", ")):
                return each
        return None


def _is_among(sender: str, allowed: tuple[str, ...]) -> bool:
    """A domain stands for all its addresses, and for those of the hosts under it."""
    host = sender.rpartition("@")[2]
    return any(sender == one if "@" in one else f".{host}".endswith(f".{one}") for one in allowed)
