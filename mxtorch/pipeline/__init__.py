"""Rows in, rows out: the result schema, output formats, streaming and worker processes."""
