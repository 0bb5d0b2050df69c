"""Collins (1996): a tree is a set of base NPs and a set of dependencies between words, and each is scored by counts.

Sections and equations are that paper's. A token is a word unless it is punctuation, and positions count words unless
they are said to count tokens. docs/collins.md gives an order in which to read the files.
"""
