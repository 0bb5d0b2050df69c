"""Everything exported has a docstring, with Args, Returns, Raises and an example wherever they apply."""

import ast
import doctest
import inspect
import re
import textwrap
from functools import cached_property
from importlib import import_module

import pytest

import mxtorch

INTEGRATIONS = {"datasets": "datasets", "ray": "pyarrow", "spacy": "spacy"}  # with the library that each one needs


def section(docstring, *titles):
    """The indented lines under any of these titles."""
    found = re.search(rf"^(?:{'|'.join(titles)}):\n((?:(?: .*)?\n)+)", f"{docstring}\n", re.MULTILINE)
    return found[1] if found else ""


def raises(function):
    """Whether its own body does. What it calls may raise as well, which only a reader can judge."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    return any(isinstance(node, ast.Raise) and node.exc for node in ast.walk(tree))


def faults_of_function(function, docstring):
    signature = inspect.signature(function)
    listed = re.findall(r"^    \**(\w+):", section(docstring, "Args"), re.MULTILINE)
    if listed != [name for name in signature.parameters if name not in ("self", "cls")]:
        yield "Args does not list its parameters, in order"
    if signature.return_annotation not in (None, "None") and not section(docstring, "Returns", "Yields"):
        yield "no Returns"
    if raises(function) and not section(docstring, "Raises"):
        yield "no Raises"


def faults(name, exported):
    """What each docstring lacks, of a function, or of a class and its public members."""
    docstring = inspect.cleandoc(exported.__doc__ or "")
    found = [] if ">>> " in docstring else ["no example"]
    if not inspect.isclass(exported):
        found += faults_of_function(exported, docstring)
    elif fields := getattr(exported, "_fields", None) or getattr(exported, "__dataclass_fields__", None):
        described = section(docstring, "Attributes", "Args")
        found += [f"{each} is not described" for each in fields if each[0] != "_" and f" {each}:" not in described]
    elif inspect.isfunction(exported.__init__):
        found += faults_of_function(exported.__init__, docstring)
    yield from (f"{name}: {each}" for each in found)
    for member, value in vars(exported).items() if inspect.isclass(exported) else ():
        if member.startswith("_") and member != "__call__":
            continue
        if isinstance(value, property | cached_property):
            yield from [] if value.__doc__ else [f"{name}.{member}: no docstring"]
        elif inspect.isfunction(function := getattr(value, "__func__", value)):
            yield from faults(f"{name}.{member}", function)


@pytest.mark.parametrize("name", mxtorch.__all__)
def test_a_public_name_is_documented(name):
    assert list(faults(name, getattr(mxtorch, name))) == []


@pytest.mark.parametrize("integration", INTEGRATIONS)
def test_an_integration_is_documented_and_its_examples_run(integration):
    pytest.importorskip(INTEGRATIONS[integration])
    module = import_module(f"mxtorch.integrations.{integration}")
    for name in module.__all__:
        assert list(faults(name, getattr(module, name))) == []
        for example in doctest.DocTestFinder().find(getattr(module, name)):
            assert not doctest.DocTestRunner().run(example).failed


def test_each_omission_is_found():
    def halve(number: int, exactly: bool) -> int:
        """Half of it.

        Args:
            number: Any.
        """
        raise NotImplementedError

    omissions = ["no example", "Args does not list its parameters, in order", "no Returns", "no Raises"]
    assert list(faults("halve", halve)) == [f"halve: {each}" for each in omissions]
