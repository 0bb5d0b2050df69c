"""Telling what a file holds, so that what is not prose is never parsed as prose."""

import re
from pathlib import PurePath

from mxtorch.errors import MxtorchError
from mxtorch.io.compression import COMPRESSIONS

_SAVE = "save it as plain text, HTML or Markdown"
_UNPACK = "unpack it, and name the folder"

# The first bytes, the format's name, and the cure.
_BINARY = [
    (rb"PK\x03\x04.*word/", "a Word document", _SAVE),
    (rb"PK\x03\x04.*xl/", "an Excel workbook", "give it to 'mxtorch parse' with --column, or save it as text"),
    (rb"PK\x03\x04.*ppt/", "a PowerPoint presentation", _SAVE),
    (rb"PK\x03\x04.{26}mimetypeapplication/epub", "an EPUB book", "unzip it, and name its XHTML files"),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", "save it as plain text or CSV"),
    (rb"PK\x03\x04", "an archive in ZIP format", _UNPACK),
    (rb".{257}ustar[\0 ]", "an archive in tar format", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "an archive in 7z or RAR format", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "Zstandard data", "pipe it through zstdcat"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ", "compressed twice", "decompress it once"),
    (rb"%PDF-", "a PDF document", "extract its text first, as with pdftotext"),
    (rb"\xd0\xcf\x11\xe0", "an old Word or Excel file (.doc, .xls)", "save it as plain text, CSV or .xlsx"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", "extract its text first, with an OCR program"),
    (rb"SQLite format 3\0", "an SQLite database", "export the table as CSV"),
    (rb"ARROW1\0\0|\xff\xff\xff\xff..\0\0", "an Arrow table", "write it as Parquet"),
    (rb"PAR1\x15", "a Parquet table", "give it to 'mxtorch parse' with --column, or save it as text"),
]

_LABEL = r"[A-Z][A-Z\d$=+-]*+"
_TREE_PART = rf"\s*+(?:\([^\s()]++ [^\s()]++\)|\((?:{_LABEL})?(?![^\s(])|\))"
_TREES = rf"\((?:ROOT|TOP|S)$|(?=\(\s*+(?:{_LABEL})?\s*+\({_LABEL})(?:(?:{_TREE_PART}){{12}}|(?:{_TREE_PART})++$)"

# The first line that is not blank, the extensions, the format's name, and the cure.
_NOT_PROSE = [
    (r"\{\\rtf", [], "an RTF document", _SAVE),
    (_TREES, [], "a file of bracketed trees", "take its words with 'mxtorch treebank --to tokens' first"),
    (r"<\?xml\s", [".xml"], "XML", "extract its text first (for a web page, pass --markup html)"),
    (r"\\documentclass\b", [".tex"], "LaTeX", "convert it first, as with 'pandoc -t plain'"),
    (r"WEBVTT\b", [".srt", ".vtt"], "a file of subtitles", "take out the cue numbers and times first"),
    (r"%!PS", [], "PostScript", "extract its text first, as with ps2ascii"),
    (r"(?:Return-Path|Delivered-To|MIME-Version): ", [".eml", ".mbox"], "e-mail", "save the message's body as text"),
    (r"-DOCSTART-", [".conll", ".iob"], "a word a line, but not CoNLL-U", "write a sentence a line for --input tokens"),
    (r"(?!)", [".ipynb"], "a Jupyter notebook", "convert it first, with 'jupyter nbconvert --to markdown'"),
]

_BY_EXTENSION = {".html": "html", ".htm": "html", ".xhtml": "html", ".md": "markdown", ".markdown": "markdown"}
_BY_EXTENSION |= {".conllu": "conllu", ".conllx": "conllu"}
_BY_FIRST_LINE = {
    "html": r"(?i)(?:<\?xml[^>]*>\s*)?<(?:!doctype\s+html|html[\s>])",
    "conllu": r"#\s*(?:(?:sent_id|text|global\.columns|generator)\s*=|new(?:doc|par)(?:$| id\b))"
    r"|1(?:-\d)?(?:\t[^\t]+){9}$",
    "json": r"""(?:\[\s*)?\{\s*"[^"]*"\s*:|\[$|\[?\{$""",
}


def extension(path: str | PurePath) -> str:
    """The extension that tells a file's format: in lower case, and without that of its compression.

    >>> extension("Reviews.CSV.gz"), extension("train.mrg.xz")
    ('.csv', '.mrg')
    """
    name = PurePath(str(path).lower())
    return (PurePath(name.stem) if name.suffix in COMPRESSIONS else name).suffix


def refuse_binary(head: bytes, name: str) -> None:
    """Refuse, by its format's name, a file that begins with these bytes and is not text."""
    for signature, kind, cure in _BINARY:
        if re.match(signature, head, re.DOTALL):
            raise MxtorchError(f"{name}, line 1: this is {kind}, not text; {cure}")


def text_format(path: str, name: str, number: int, line: str) -> str:
    """Which of "plain", "html", "markdown", "conllu" and "json" a text file is. Refuses other formats by name.

    `line` is the file's first that is not blank, and `number` its number.

    >>> text_format("-", "input", 1, "<!DOCTYPE html>"), text_format("a.md.gz", "a.md.gz", 1, "Hi")
    ('html', 'markdown')
    """
    suffix, line = extension(path), line.strip()[:5000]
    if suffix in _BY_EXTENSION:
        return _BY_EXTENSION[suffix]
    found = next((kind for kind, pattern in _BY_FIRST_LINE.items() if re.match(pattern, line)), "plain")
    for pattern, suffixes, kind, cure in _NOT_PROSE:
        if found in ("plain", "json") and line and (suffix in suffixes or re.match(pattern, line)):
            raise MxtorchError(
                f"{name}, line {number}: this is {kind}; {cure}, or pass --markup none to parse it as is"
            )
    return found
