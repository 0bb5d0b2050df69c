"""The marks of a drawing."""

from mxtorch.trees.drawing.layout import Marks

__all__ = ["Marks"]
