"""Users' files: decoding, tables, and cutting input into chunks. Nothing here imports torch."""
