"""Several systems on one treebank: their trees → `Entry` → `Comparison` → figures → tables, or a web page."""
