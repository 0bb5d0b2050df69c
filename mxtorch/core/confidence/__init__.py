"""How far to trust a parse, for any system that gives n-best lists.

`evidence` reads a list, `calibration` turns that into probabilities, `fitting` learns how from dev trees, and `rating`
runs the searches.
"""
