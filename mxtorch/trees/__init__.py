"""`Tree`, its brackets, heads and drawings. Nothing here imports torch."""
