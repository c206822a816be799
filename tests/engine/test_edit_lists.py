import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from auditor.engine.edits import EditList, edit_lines, unpacked
from auditor.tables.cells import text_array

TEXTS = st.text('ab é,"\r\n', max_size=5)


@given(st.lists(st.tuples(TEXTS, TEXTS, TEXTS), max_size=6), TEXTS, st.booleans())
def test_any_text_comes_back_from_a_list_of_edits(edits, column, has_ids):
    ids, old, new = (text_array([edit[i] for edit in edits]) for i in range(3))
    listed = EditList()
    listed.add([edit_lines(np.arange(len(edits)), ids if has_ids else None, column, old, new)])
    assert unpacked(listed.packed()) == [(n, name * has_ids, column, *cells) for n, (name, *cells) in enumerate(edits)]
