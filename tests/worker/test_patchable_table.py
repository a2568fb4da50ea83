import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from worker.patchable_table import PatchableTable
from worker.text_columns import TextColumns

COLUMNS = ["site", "pass", "count"]
ROWS = st.lists(st.tuples(*[st.sampled_from([None, "", "A", "A ", "a", "007", 7, 7.0, "7", 1, True])] * 3), max_size=8)


def table(rows, keys=COLUMNS, exact=False):
    return PatchableTable.of("catch", keys, COLUMNS, rows, exact)


@settings(deadline=None, derandomize=True)
@given(ROWS, ROWS, st.booleans())
def test_the_changes_between_two_tables_make_one_into_the_other(old, new, exact):
    before = table(old, exact=exact)
    after = table(new, exact=exact)
    assert before.patched("catch", **before.changes_to(after, 100)).to_bytes() == after.to_bytes()
    assert PatchableTable.from_bytes(after.to_bytes()) == after


@settings(deadline=None, derandomize=True)
@given(ROWS, ROWS, ROWS, st.sampled_from([COLUMNS[:1], COLUMNS[1::-1], COLUMNS]))
def test_a_patch_does_what_it_would_do_row_by_row(stored, upsert, delete, keys):
    def key(row):
        return [row[name] or "" for name in keys]

    stored, upsert, delete = (table(rows, keys).objects() for rows in (stored, upsert, delete))
    touched = list(map(key, upsert + delete))
    expected = sorted([row for row in stored if key(row) not in touched] + upsert, key=key)
    deleted = [{name: row[name] for name in keys} for row in delete]
    assert table([list(row.values()) for row in stored], keys).patched("catch", upsert, deleted).objects() == expected


def test_only_an_exact_table_keeps_its_padding_and_true_is_never_1():
    rows = [("A ", True, None), ("A", 1, 1.0)]
    assert list(table(rows).cells.rows()) == [("A", "1", "1"), ("A", "TRUE", "")]
    assert list(table(rows, exact=True).cells.rows()) == [("A", "1", "1"), ("A ", "TRUE", "")]


def test_rows_are_ranked_though_their_columns_have_more_combinations_than_a_number_holds():
    rows = [tuple(map(str, row)) for row in np.random.default_rng(0).integers(0, 100, (300, 14))]
    rows += [(*row[:-1], "0") for row in rows]
    cells = TextColumns.of(rows, [str] * 14)
    assert list(cells.take(np.argsort(cells.ranks(range(14)))).rows()) == sorted(rows)


def test_an_empty_table_takes_its_columns_from_its_first_rows():
    patched = PatchableTable.of("catch", ["site"], [], []).patched("catch", [{"site": "A", "count": 3}], [])
    assert patched.objects() == [{"site": "A", "count": "3"}]
