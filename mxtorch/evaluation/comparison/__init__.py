"""Several systems on one treebank: their trees → `SystemOutput` → `Comparison` → figures → tables, or a web page."""
