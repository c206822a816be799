"""What a saved letter says of itself. Its sender wrote all of it but the time of its arrival."""

from dataclasses import dataclass

from auditor.stored import Stored


class Letter(Stored, frozen=True, kw_only=True):
    sender: str | None  # the address in From
    date: str | None  # in ISO form, if it could be read
    arrived_at: str | None  # as the last mail server noted
    # These two are known once it has been searched.
    is_addressed: bool = False  # every address of a decoy's form in it is a recipient's
    id: str | None = None  # the same in any mailbox, and after the mailbox has grown


@dataclass(frozen=True)
class Envelope:
    """It comes with a letter's own text, and with each table in its parts."""

    letter: Letter
    recipients: str  # the fields that name them, as written
    identity: str | None = None  # the fields that tell the letter from others; None for a part
