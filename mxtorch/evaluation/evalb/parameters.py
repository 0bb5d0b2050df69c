"""evalb's parameter files: a keyword and its values on each line, and `#` before a comment."""

from dataclasses import dataclass, field
from pathlib import Path

from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import display_name, read_lines

# Each keyword with a line that shows its use, and so how many values it takes.
_EXAMPLES = {
    "DEBUG": "0",
    "MAX_ERROR": "10",
    "CUTOFF_LEN": "40",
    "LABELED": "1",
    "DELETE_LABEL": "TOP",
    "DELETE_LABEL_FOR_LENGTH": "-NONE-",
    "QUOTE_LABEL": "POS",
    "EQ_LABEL": "ADVP PRT",
    "EQ_WORD": "color colour",
}


@dataclass
class Parameters:
    """The defaults are evalb's. Equivalence holds both ways, but does not chain from one pair to the next."""

    max_errors: int = 10
    cutoff: int = 40
    labelled: bool = True
    deleted: set[str] = field(default_factory=set)
    deleted_for_length: set[str] = field(default_factory=set)
    quote_tags: set[str] = field(default_factory=set)
    equal_labels: set[tuple[str, str]] = field(default_factory=set)
    equal_words: set[tuple[str, str]] = field(default_factory=set)

    def same_label(self, a: str, b: str) -> bool:
        return a == b or (a, b) in self.equal_labels or (b, a) in self.equal_labels

    def same_word(self, a: str, b: str) -> bool:
        return a == b or (a, b) in self.equal_words or (b, a) in self.equal_words

    @property
    def signature(self) -> str:
        """Every setting that bears on a score."""
        lists = {
            "delete": sorted(self.deleted),
            "not-in-length": sorted(self.deleted_for_length),
            "quotes": sorted(self.quote_tags),
            "same": sorted(map("=".join, self.equal_labels)),
            "same-words": sorted(map("=".join, self.equal_words)),
        }
        listed = [f"{name}:{' '.join(items)}" for name, items in lists.items() if items]
        return "|".join(["evalb", f"brackets:{'labelled' if self.labelled else 'unlabelled'}", *listed])


def read_parameters(path: str | Path) -> Parameters:
    """A line that evalb would pass over with a warning is an error here: a typing slip would change the score."""
    parameters = Parameters()
    lines = list(read_lines(path))
    if not "".join(lines).strip():
        raise MxtorchError(f"{display_name(path)} is empty; name an evalb parameter file, such as COLLINS.prm")
    for number, line in enumerate(lines, 1):
        fields = line.split()
        if not fields or fields[0].startswith("#"):
            continue
        keyword, *values = fields
        place = f"{display_name(path)}, line {number}"
        if keyword not in _EXAMPLES:
            raise MxtorchError(f"{place}: {keyword!r} is not an evalb keyword; {suggest(keyword, _EXAMPLES)}")
        example = _EXAMPLES[keyword]
        if example.isdecimal():  # evalb reads the number and ignores the rest, so a remark may follow
            values = [value for value in values[:1] if value.isdecimal()]
        if len(values) != len(example.split()):
            raise MxtorchError(f"{place}: cannot read {line.strip()!r}; write it like '{keyword} {example}'")
        _apply(parameters, keyword, values)
    return parameters


def _apply(parameters: Parameters, keyword: str, values: list[str]) -> None:
    """DEBUG changes no score, and is ignored."""
    match keyword:
        case "MAX_ERROR":
            parameters.max_errors = int(values[0])
        case "CUTOFF_LEN":
            parameters.cutoff = int(values[0])
        case "LABELED":
            parameters.labelled = int(values[0]) != 0
        case "DELETE_LABEL":
            parameters.deleted.add(values[0])
        case "DELETE_LABEL_FOR_LENGTH":
            parameters.deleted_for_length.add(values[0])
        case "QUOTE_LABEL":
            parameters.quote_tags.add(values[0])
        case "EQ_LABEL":
            parameters.equal_labels.add((values[0], values[1]))
        case "EQ_WORD":
            parameters.equal_words.add((values[0], values[1]))
