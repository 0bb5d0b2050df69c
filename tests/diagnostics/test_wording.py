import pytest

from mxtorch.diagnostics.wording import describe
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.oracle import derive
from mxtorch.parsers.ratnaparkhi.state import BY_KIND, LINKS, PRIVATE
from mxtorch.parsers.ratnaparkhi.templates import SHORTHANDS, STATES, Atom, read_templates
from mxtorch.parsers.reference.model import ReferenceModel, decisions
from mxtorch.parsers.reference.values import Shape
from mxtorch.treebanks.reader import parse_tree

TREE = parse_tree("(S (NP (PRP I)) (VP (VBD saw) (NP (DT the) (NN man)) (PP (IN with) (NP (NNS dogs)))) (. .))")


@pytest.fixture(scope="module")
def reference(parser):
    return ReferenceModel(parser._system)


@pytest.fixture(scope="module")
def states(reference):
    first = reference.start(TREE.tokens, [[tag] for tag in TREE.tags])
    return [state for state, _ in decisions(first, derive(TREE))]


def in_words(reference, state, line):
    (template,) = read_templates(state.procedure, [line], list(reference.syntax.kinds))
    return describe([(atom, reference.value(state, atom)) for atom in template.atoms])


@pytest.mark.parametrize(
    ("step", "line", "words"),
    [
        (1, "bias", "always (the bias)"),
        (1, "w-1.word w1.suffix2", 'word -1 = none & 2-letter suffix of word 1 = "aw"'),
        (2, "tag-1 w0.digit", "tag of word -1 = PRP & word 0 has no digit"),
        (11, "chunk-1 sofar", "chunk action on word -1 = Start NP & tags of the last chunk = [DT]"),
        (8, "w0.remaining w0.passed.stop", "markers after word 0 = {stop: 1} & stop markers before word 0 = 0"),
        (21, "t0.head.word", 'head word of tree 0 = "with"'),
        (21, "t0.next.first.next.tag", 'tag of word after first word of tree after tree 0 = "."'),
        (21, "t2.kind.stop t0.kind.stop", "tree 2 is of kind stop & tree 0 is not of kind stop"),
        (21, "open.production", "children of open constituent = [VBD NP]"),
        (26, "proposed.length", "length of proposed constituent = 4 to 5"),
    ],
)
def test_a_predicate_reads_in_words(reference, states, step, line, words):
    assert in_words(reference, states[step - 1], line) == words


def atom_names(name, record, links):
    if record is None:
        yield name
        if name.rpartition(".")[2] in BY_KIND:
            yield f"{name}.stop"
    elif links:
        for field in set(record._fields) - PRIVATE:
            yield from atom_names(f"{name}.{field}", LINKS[record].get(field), links - 1)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_every_atom_has_words_of_its_own(reference, states, procedure):
    parts = dict(STATES[procedure])
    for shorthand, path in SHORTHANDS[procedure].items():
        root, *fields = path.split(".")
        parts[shorthand] = parts[root]
        for field in fields:
            parts[shorthand] = LINKS[parts[shorthand]].get(field)
    state = [state for state in states if state.procedure == procedure][3]
    for name in (name for part, record in parts.items() for name in atom_names(part, record, 3)):
        words = in_words(reference, state, name)
        assert not any(python in words for python in ("None", "True", "False", "Counter", "frozenset", "{}")), name
        assert name not in words or name in ("open", "last"), name


def test_a_new_field_goes_by_its_name_and_a_shape_is_no_word():
    assert describe([(Atom("t0.head.colour", (), (), None), 7)]) == "colour of head word of tree 0 = 7"
    assert describe([(Atom("w0.known", (), (), None), Shape("Xxx"))]) == 'word 0 is unknown, of shape "Xxx"'
