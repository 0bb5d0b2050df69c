"""The files to be scored: telling what they hold, and reading them for either set of rules."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from mxtorch.evaluation.json_lines import Prediction, parse_json_lines
from mxtorch.text.decoding import display_name, read_lines
from mxtorch.trees.brackets import parse_raw
from mxtorch.trees.normalise import normalise
from mxtorch.trees.reader import read_trees
from mxtorch.trees.tree import Tree


class Source:
    """A folder of trees, or a file or pipe of trees or of JSON lines."""

    def __init__(self, path: str, *, dialect: str | None = None, skip_malformed: bool = False) -> None:
        self.path, self.name = path, display_name(path)
        self.dialect, self.skip_malformed = dialect, skip_malformed
        self._is_folder = path not in ("-", "") and Path(path).is_dir()

    @cached_property
    def _lines(self) -> list[str]:
        return [] if self._is_folder else list(read_lines(self.path))

    @property
    def is_json(self) -> bool:
        return next((line.lstrip() for line in self._lines if line.strip()), "").startswith("{")

    def predictions(self) -> Iterator[Prediction]:
        if self.is_json:
            return parse_json_lines(self._lines, self.name)
        return map(Prediction, self._trees())

    def evalb_lines(self) -> list[str]:
        """The lines untouched where evalb could read them; otherwise the normalised trees, one a line."""
        if self._is_folder or self.is_json or self.dialect or self.skip_malformed or self._wraps_trees():
            return [str(prediction.tree or "") for prediction in self.predictions()]
        return self._lines

    def _trees(self) -> Iterator[Tree]:
        if self._is_folder or (self.path != "-" and Path(self.path).is_file()):
            return read_trees(self.path, dialect=self.dialect, skip_malformed=self.skip_malformed)
        # A pipe cannot be read again.
        return filter(None, map(normalise, parse_raw(self._lines, self.name)))

    def _wraps_trees(self) -> bool:
        """An unclosed line alone is only a broken tree, which evalb drops. An indented line after it continues it."""
        return any(
            line.count("(") > line.count(")") and following[0].isspace()
            for line, following in pairwise(line for line in self._lines if line.strip())
        )
