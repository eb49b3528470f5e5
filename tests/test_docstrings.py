"""The reference is built from the docstrings, so each must say what goes in and what comes out."""

import ast
import builtins
import doctest
import inspect
import re
from pathlib import Path

import pytest

import opactrl as oc

REFUSALS = "opactrl.lti.stock"  # inherited methods that only say what to call instead


def public(prefix, module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(f"{prefix}.{name}", value)
        elif callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            yield f"{prefix}.{name}", value


def methods(name, kind):
    for member, value in inspect.getmembers(kind, inspect.isroutine):
        home = getattr(value, "__module__", None) or ""
        if not member.startswith("_") and home.startswith("opactrl.") and home != REFUSALS:
            yield f"{name}.{member}", value


CALLABLES = dict(public("oc", oc))
METHODS = {
    path: method
    for name, kind in CALLABLES.items()
    if inspect.isclass(kind) and name.count(".") == 1
    for path, method in methods(name, kind)
}


def lacking(value):
    text, signature = inspect.getdoc(value) or "", inspect.signature(value)
    headings = re.findall(r"^(\w+)\n-{3,}", text, re.MULTILINE)
    is_result = inspect.isclass(value) and "Attributes" in headings and "Parameters" not in headings
    if is_result:
        return []
    parameters = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    returns = not inspect.isclass(value) and signature.return_annotation != "None"
    wanted = ["Parameters"] * bool(parameters) + ["Returns"] * returns + ["Examples"]
    unnamed = [name for name in parameters if not re.search(rf"\b{name}\b", text)]
    return [heading for heading in wanted if heading not in headings] + unnamed


@pytest.mark.parametrize("name", CALLABLES | METHODS)
def test_docstring_has_parameters_returns_and_an_example(name):
    assert lacking((CALLABLES | METHODS)[name]) == []


def test_reference_lists_every_public_function_and_class():
    listed = (Path(__file__).parents[1] / "docs/reference/index.rst").read_text("utf-8").split()
    # A name that a subpackage repeats from the top level is listed once.
    wanted = {name.removeprefix("oc.") for name in CALLABLES} - {"optics.OPA", "optics.PumpCavity"}
    assert wanted - set(listed) == set()


@pytest.mark.parametrize("name", CALLABLES | METHODS)
def test_example_needs_only_the_imports_that_the_reference_states(name):
    """As a doctest, an example also sees its module's names, which a reader does not have."""
    examples = doctest.DocTestParser().get_examples(inspect.getdoc((CALLABLES | METHODS)[name]))
    nodes = list(ast.walk(ast.parse("".join(example.source for example in examples))))
    known = {"math", "control", "np", *oc.__all__, *dir(builtins), *name.split(".")[1:]}
    known |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    known |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    known |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
    known |= {n.asname or n.name.split(".")[0] for n in nodes if isinstance(n, ast.alias)}
    assert {n.id for n in nodes if isinstance(n, ast.Name)} - known == set()
