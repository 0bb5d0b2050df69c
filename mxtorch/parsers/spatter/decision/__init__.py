"""Statistical decision trees (chapter 3), which know nothing of parsing.

An event is a history and a future. A history is a row of atoms: each is the answer to an n-ary question, such as "which
tag is to the left?". A binary question asks whether one atom is in one class of a hierarchy.
"""
