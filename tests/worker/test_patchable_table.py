from hypothesis import given, settings
from hypothesis import strategies as st

from worker.patchable_table import PatchableTable, cells_of

COLUMNS = ["site", "pass", "count"]
ROWS = st.lists(st.tuples(*[st.sampled_from([None, "", "A", "A ", "a", "007", 7, 7.0, "7"])] * 3), max_size=8)


@settings(deadline=None)
@given(ROWS, ROWS, st.sampled_from([COLUMNS[:1], COLUMNS[:2], COLUMNS]))
def test_the_changes_between_two_tables_make_one_into_the_other(old, new, keys):
    before, after = (PatchableTable.of("catch", keys, COLUMNS, map(cells_of, rows)) for rows in (old, new))
    assert before.patched("catch", **before.changes_to(after)) == after


def test_an_empty_table_takes_its_columns_from_its_first_rows():
    table = PatchableTable.of("catch", ["site"], [], []).patched("catch", [{"site": "A", "count": 3}], [])
    assert table.objects() == [{"site": "A", "count": "3"}]
