"""Ratnaparkhi's linear-time maximum entropy constituency parser, as batched tensor code."""
