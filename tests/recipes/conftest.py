import sys
from pathlib import Path

# The recipes are scripts, not a package: they import each other by name, as when one of them is run.
sys.path.insert(0, str(Path(__file__).parents[2] / "recipes"))
