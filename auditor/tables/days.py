"""A suspect's column of dates as ISO dates, which is how a stock most likely holds them."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import take
from auditor.watermark.linking.shared import spread

_FORMATS = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %b %Y", "%b %d %Y")
_DATE = r"^(\d{4}\W+\d\d?\W+\d\d?|(\d\d?\W+(\d\d?|[A-Za-z]{3,9})|[A-Za-z]{3,9}\W+\d\d?)\W+\d{4})$"
_ISO = r"^\d{4}-\d\d-\d\d$"
_PROBED_CELLS = 64


def iso_dates(parts: Sequence[pa.Array]) -> pa.Array | None:
    """None unless the column holds dates in another spelling, of which one order of day and month reads most."""
    probed = pc.utf8_trim_whitespace(take(parts[0], spread(len(parts[0]), _PROBED_CELLS)).cast(pa.string()))
    if pc.match_substring_regex(probed, _DATE).true_count <= pc.match_substring_regex(probed, _ISO).true_count:
        return None
    cells = pa.concat_arrays([part.cast(pa.string()) for part in parts]).dictionary_encode()
    texts = pc.utf8_trim_whitespace(cells.dictionary)
    spaced = pc.if_else(pc.match_substring_regex(texts, _DATE), pc.replace_substring_regex(texts, r"\W+", " "), texts)
    best, second, *_ = sorted(
        (pc.strptime(spaced, each, "s", error_is_null=True) for each in _FORMATS), key=lambda days: days.null_count
    )
    if best.null_count == second.null_count:
        return None
    return pa.DictionaryArray.from_arrays(cells.indices, pc.coalesce(best.cast(pa.date32()).cast(pa.string()), texts))
