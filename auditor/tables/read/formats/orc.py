"""ORC, a stripe at a time."""

from collections.abc import Iterator

import pyarrow as pa
from pyarrow import orc

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Content
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Remarks, Table, arrow_chunks


def read(content: Content, budget: Budget) -> Entries:
    stream, size = content.seekable_stream(budget)
    file, remarks = orc.ORCFile(stream), Remarks()
    names = file.schema.names
    if not names:
        raise TableError("the file holds no columns")
    budget.foresee(file.nrows * len(names), size)
    if file.content_length + file.stripe_statistics_length + file.file_footer_length + 512 < size:
        remarks.doubt_about("the file is longer than its footer says, as when files are joined")

    def stripes() -> Iterator[pa.RecordBatch]:
        for number in range(file.nstripes):
            stripe = file.read_stripe(number)
            budget.load(stripe.nbytes)
            stripe.validate(full=True)
            yield stripe

    yield Table("orc", names, True, arrow_chunks(stripes()), budget.limits, remarks)
