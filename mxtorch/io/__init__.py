"""Users' files: decoding, telling formats, tables, and cutting input into chunks. Nothing here imports torch."""
