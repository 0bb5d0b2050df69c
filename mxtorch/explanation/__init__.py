"""Why the parser took each action, worked out on the reference's states, whose values are readable.

`steps` weighs the predicates of each decision, `wording` puts them in words, and `report` lays the result out.
"""
