"""tar, read as a stream."""

import tarfile
from functools import partial
from typing import IO, cast

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Content, Part
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Unreadable


def read(content: Content, budget: Budget) -> Entries:
    with tarfile.open(fileobj=cast(IO[bytes], content), mode="r|", bufsize=1 << 16) as archive:
        for member in archive:
            budget.add_members(1)
            if member.isfile() and (stream := archive.extractfile(member)):
                count = budget.expand if member.issparse() else lambda size: None
                yield Part(member.name, partial(Content, stream, count))
            elif not member.isdir():
                yield Unreadable(member.name, "a link, pipe or device, which is not followed")
    # tarfile takes a damaged header for the end of the archive.
    if any(piece.strip(b"\0") for piece in content.pieces()):
        raise TableError("the archive is damaged, and its later members were not read")
