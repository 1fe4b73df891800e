"""Every public function, class and method has a complete Google-style docstring."""

import ast
import inspect
import re
import textwrap
from enum import Enum
from functools import cached_property

import pytest

import leishsim as ls

SECTION = re.compile(r"^(\w[\w ]*):\n((?:(?: .*)?\n)+)", re.MULTILINE)


def sections(*documented):
    text = "".join(f"{inspect.getdoc(each) or ''}\n" for each in documented)
    found = {}
    for title, body in SECTION.findall(text):
        found[title] = found.get(title, "") + textwrap.dedent(body)
    return found


def entries(section):
    return set(re.findall(r"^\**(\w+)(?: \(.*\))?:\s+\S", section, re.MULTILINE))


def arguments(function):
    names = inspect.signature(function).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def raised(function):
    """The errors that its own body raises. Those of its callees are left to the author."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    errors = (node.exc for node in ast.walk(tree) if isinstance(node, ast.Raise) and node.exc)
    names = {ast.unparse(getattr(error, "func", error)).split(".")[-1] for error in errors}
    return {name for name in names if name[0].isupper()}


def function_gaps(function):
    if not inspect.getdoc(function):
        return ["a docstring"]
    found = sections(function)
    described = entries(found.get("Args", ""))
    gaps = [f"Args: {name}" for name in arguments(function) if name not in described]
    returns = inspect.signature(function).return_annotation not in (None, "None", "NoReturn")
    if returns and not found.keys() & {"Returns", "Yields"}:
        gaps.append("Returns")
    unlisted = raised(function) - entries(found.get("Raises", ""))
    return gaps + [f"Raises: {name}" for name in sorted(unlisted)]


def class_gaps(cls):
    gaps = []
    if inspect.isfunction(cls.__init__) and not issubclass(cls, Enum):
        found = sections(cls, cls.__init__)
        described = entries(found.get("Args", "") + found.get("Attributes", ""))
        gaps += [f"Args: {name}" for name in arguments(cls.__init__) if name not in described]
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("leishsim", __name__))]
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        member = getattr(cls, name, None)
        if isinstance(member, property | cached_property):
            gaps += [] if inspect.getdoc(member) else [f"{name}: a docstring"]
        elif inspect.isfunction(member) or inspect.ismethod(member):
            gaps += [f"{name}(): {gap}" for gap in function_gaps(member)]
    return gaps


def gaps_of(public):
    gaps = class_gaps(public) if inspect.isclass(public) else function_gaps(public)
    # The site shows a doctest as code only under this exact title. An inherited one does not count.
    examples = sections(public).get("Examples", "") if public.__doc__ else ""
    return gaps if ">>> " in examples else [*gaps, "Examples"]


@pytest.mark.parametrize("name", [name for name in ls.__all__ if name != "__version__"])
def test_a_public_name_is_documented(name):
    gaps = gaps_of(getattr(ls, name))
    if gaps:
        pytest.fail("\n  ".join([f"The documentation of {name} lacks:", *gaps]), pytrace=False)


def test_each_kind_of_gap_is_found():
    class Kennel:
        """Dogs.

        Args:
            dogs: How many.
        """

        def __init__(self, dogs, cats): ...

        def cull(self, share, delay) -> int:
            """Remove dogs.

            Args:
                share: Of the dogs.
            """
            raise ValueError(share)

    assert gaps_of(Kennel) == [
        "Args: cats",
        "cull(): Args: delay",
        "cull(): Returns",
        "cull(): Raises: ValueError",
        "Examples",
    ]
