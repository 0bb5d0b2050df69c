"""Sentences, tokens, spelling and tags, and the text of HTML, Markdown and CoNLL-U. Nothing here imports torch."""
