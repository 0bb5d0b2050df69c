"""Context features: dense inputs for the four procedures, from an encoder that reads the whole sentence once.

Shapes add these axes: R roles (the words that a procedure looks at), L its labels, U hidden units.
"""
