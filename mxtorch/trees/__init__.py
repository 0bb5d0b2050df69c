"""Trees: reading, writing, normalising, and finding heads. Nothing here imports torch."""
