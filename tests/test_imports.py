"""No module imports itself by way of others, not even within a function or only for its types."""

import ast
import graphlib

from helpers import ROOT


def test_the_modules_have_an_order():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "ctrecon").rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    imported = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in paths:
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                imported[name] |= {member if member in paths else node.module for member in members}
    order = list(graphlib.TopologicalSorter(imported).static_order())
    assert order.index("ctrecon.reconstruction.slices") < order.index("ctrecon.reconstruction.resolve")
