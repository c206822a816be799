"""The database's tables. In the clear they hold only random ids, times and keyed indexes."""

from sqlalchemy import MetaData, Table
from sqlmodel import Field, SQLModel

METADATA = MetaData()


class Row(SQLModel):
    metadata = METADATA


class SealedRow(Row):
    """`sealed` is encrypted JSON, bound to the table and to every other column of its row."""

    id: str = Field(primary_key=True)
    at: str
    sealed: bytes


class Slot(Row, table=True):
    """The master key's wrappings."""

    name: str = Field(primary_key=True)
    value: str


class LogEntry(Row, table=True):
    __tablename__ = "log"
    seq: int = Field(primary_key=True)
    entry: str
    hash: str
    mac: str


class Setting(SealedRow, table=True):
    lookup: str = Field(unique=True)


class Dataset(SealedRow, table=True):
    lookup: str = Field(unique=True)


class Buyer(SealedRow, table=True):
    lookup: str = Field(unique=True)


class Key(SealedRow, table=True):
    dataset_id: str = Field(foreign_key="dataset.id", index=True)
    buyer_id: str = Field(foreign_key="buyer.id", index=True)


class Delivery(SealedRow, table=True):
    key_id: str = Field(foreign_key="key.id", index=True)


class EditList(SealedRow, table=True):
    __tablename__ = "edit_list"
    delivery_id: str = Field(foreign_key="delivery.id", index=True)


class Scan(SealedRow, table=True):
    """One examination of one file. `lookup` indexes the file's hash."""

    lookup: str = Field(index=True)
    tables: int


class Exhibit(SealedRow, table=True):
    lookup: str = Field(unique=True)


class Finding(SealedRow, table=True):
    lookup: str = Field(unique=True)


class Observation(SealedRow, table=True):
    """What one key's tests were given of a finding's table."""

    finding_id: str = Field(foreign_key="finding.id", index=True)
    key_id: str = Field(foreign_key="key.id", index=True)


class Lead(SealedRow, table=True):
    """A table that holds rows we sold, and names nobody."""

    lookup: str = Field(unique=True)


class Stock(SealedRow, table=True):
    """An unmarked table that was sold. `lookup` indexes its hash."""

    lookup: str = Field(unique=True)


class Subscription(SealedRow, table=True):
    dataset_id: str = Field(foreign_key="dataset.id", index=True)
    buyer_id: str = Field(foreign_key="buyer.id", index=True)


class Report(SealedRow, table=True):
    finding_id: str = Field(foreign_key="finding.id", index=True)
    buyer_id: str = Field(foreign_key="buyer.id", index=True)


class Stamp(SealedRow, table=True):
    """An outside time-stamp on the log's head."""


class Watch(SealedRow, table=True):
    pass


class Run(SealedRow, table=True):
    watch_id: str = Field(index=True)


class Alert(SealedRow, table=True):
    """An alert that is still to be delivered."""


class User(SealedRow, table=True):
    """An account in the console."""

    lookup: str = Field(unique=True)


class Blob(Row, table=True):
    """The large part of a record, such as a reference or a PDF. The record holds its hash."""

    id: str = Field(primary_key=True)
    sealed: bytes


class Seen(Row, table=True):
    """A watch's memory of files it need not read again. Losing it costs only time."""

    watch_id: str = Field(primary_key=True)
    lookup: str = Field(primary_key=True)


def table(name: str) -> Table:
    return METADATA.tables[name]
