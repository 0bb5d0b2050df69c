"""Reading treebank files in their dialects, and downloading them. Nothing here imports torch."""
