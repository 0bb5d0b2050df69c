import csv
import io
import logging
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError
from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.tables.delimited import read_delimited


def read(text, column="text", **options):
    rows = ChunkBuilder("in", None, 10**9, skip=False)
    read_delimited(iter(text.split("\n")), column, rows, **options)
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
    assert read(text.getvalue(), quoting="csv").cells == cells
    with patch.object(logging.getLogger("mxtorch"), "warning") as warning:
        assert read(text.getvalue()).cells == cells or (delimiter == "\t" and warning.called)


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


DIALOG = ['"I went home.', "Then I slept.", 'It was late."', "Good."]


def tsv(cells):
    return "\n".join(["who\ttext", *(f"A\t{cell}" for cell in cells)])


def test_a_quotation_over_several_rows_of_tsv_joins_none(caplog):
    assert read(tsv(DIALOG)).cells == DIALOG
    assert "line 2: each line is read as a row" in caplog.text and "--quoting csv" in caplog.text
    assert read("\n".join(["text", *DIALOG]), is_tsv=True).cells == DIALOG
    assert len(read(tsv(DIALOG), quoting="csv").cells) == 2


@pytest.mark.parametrize(
    ("lines", "cells", "warning"),
    [
        (['"Hi."', 'I said "no" twice'], ['"Hi."', 'I said "no" twice'], ""),
        (['"Hi."', '"I said ""no"""'], ["Hi.", 'I said "no"'], ""),
        (['"Hi."', '"one\ntwo"'], ["Hi.", "one\ntwo"], ""),
        (['"Hi."', "Bye."], ['"Hi."', "Bye."], "--quoting csv"),
        (['"Hi, Ann."', "Bye."], ["Hi, Ann.", "Bye."], "--quoting none"),
    ],
)
def test_the_whole_file_tells_whether_tsv_is_quoted(caplog, lines, cells, warning):
    assert read(tsv(lines)).cells == cells
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("text", [tsv(DIALOG).replace("\t", ","), "\n".join(["text", *DIALOG])])
def test_csv_is_quoted_but_a_doubtful_join_is_reported(caplog, text):
    assert len(read(text).cells) == 2
    assert "lines 2 to 4: read as one row" in caplog.text
    assert read(text, quoting="none").cells == DIALOG


@given(st.lists(st.text('ab "', min_size=1, max_size=5), max_size=6))
def test_rows_of_tsv_are_never_joined_in_silence(cells):
    with patch.object(logging.getLogger("mxtorch"), "warning") as warning:
        assert len(read(tsv(cells)).cells) == len(cells) or warning.called


@pytest.mark.parametrize(
    ("text", "count"), [("id,text\n1,a\n,\n\n2,b", "1 empty row"), ("text\na\n\n\nb\n", "2 empty")]
)
def test_empty_rows_are_counted(caplog, text, count):
    assert read(text).cells == ["a", "b"]
    assert f"left out {count}" in caplog.text


@pytest.mark.parametrize(
    ("text", "column", "option"),
    [
        ("The dog barked.\nWe like tea, cake and jam.", None, "--no-header,"),
        ('7,The dog barked.\n8,"We like tea, cake and jam."', "2", "--no-header --column 2"),
        ("7\tThe dog barked.\n8\tWe like tea, cake and jam.", "2", "--no-header --column 2"),
    ],
)
def test_a_table_with_no_header(text, column, option):
    with pytest.raises(MxtorchError, match=f"seems to be no header.*{option}"):
        read(text)
    assert read(text, column, has_header=False).cells == ["The dog barked.", "We like tea, cake and jam."]


def test_commas_of_prose_make_no_columns():
    assert read("Yes, sir.\nNo, madam.", None, has_header=False).cells == ["Yes, sir.", "No, madam."]
    assert read('1,"a\n2,b"', "2", has_header=False, quoting="none").cells == ['"a', 'b"']
    assert read("sep=;\n1;Yes, sir.", "2", has_header=False).cells == ["Yes, sir."]
