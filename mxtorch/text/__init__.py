"""Sentences, tokens and spelling. Nothing here imports torch."""
