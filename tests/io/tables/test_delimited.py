import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.tables.delimited import read_delimited


def read(text):
    rows = ChunkBuilder("in", None, 10**9, skip=False)
    read_delimited(iter(text.split("\n")), "text", rows)
    return rows.chunk


@pytest.mark.parametrize(
    "text",
    [
        'id,text\n1,"a, b; c"\n2,',
        'id;Text\n1;"a, b; c"\n2',
        "id\t TEXT \n1\ta, b; c\n2\t",
        'sep=;\nid;text;;\n1;"a, b; c";;\n;;;\n\n2;;;\n',
        'Reviews of March,\n\n"id","text"\n"1","a, b; c"\n"",""\n"2",""',
        'Text\nid,text\n1,"a, b; c"\n2,',
        'id, text\n1, "a, b; c"\n2, ',
        '"id", "text"\n"1", "a, b; c"\n"2", ""',
        '"the\nid",text\n1,"a, b; c"\n2,',
    ],
)
def test_tables_as_people_save_them(text):
    chunk = read(text)
    assert [cell or "" for cell in chunk.cells] == ["a, b; c", ""]
    assert [[*record.values()][:-1] for record in chunk.records] == [["1"], ["2"]]


@given(st.lists(st.text('a ,;"\t\n', max_size=6)), st.sampled_from(",;\t|"))
def test_what_the_csv_module_writes_reads_back(cells, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([("id", "text"), *enumerate(cells)])
    assert read(text.getvalue()).cells == cells


def test_one_column_needs_no_quotes():
    assert read('text\nYes, sir; no\n""\n"Hi," I said\n"a,\nb"').cells == ["Yes, sir; no", "", '"Hi," I said', "a,\nb"]


def test_tabs_need_no_quotes():
    assert read('text\tid\n"Hi," I said\t1\n"Open\t2\nend\t3').cells == ['"Hi," I said', '"Open', "end"]


def test_rows_are_numbered_by_their_first_line():
    assert read('id,text\n1,"a\nb"\n\n2,c').numbers == [2, 5]


def test_columns_of_one_name_are_all_kept():
    assert read("a,a,text\n1,2,3").records == [{"a": "1", "a.1": "2", "text": "3"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind,body\ntext,a\ntext,b", "no column 'text' among 'kind', 'body'"),
        ("Text,TEXT\na,b", "2 columns are called"),
    ],
)
def test_what_is_ambiguous_is_refused(text, message):
    with pytest.raises(MxtorchError, match=message):
        read(text)
