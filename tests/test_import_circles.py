"""No module leads back to itself, even by an import in a function or under TYPE_CHECKING."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "driftline"


def imported(path, package, modules):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield inner if (inner := f"{source}.{alias.name}") in modules else source


def import_graph(root):
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    return {
        name.removesuffix(".__init__"): modules.intersection(
            imported(path, name.rpartition(".")[0], modules)
        )
        for name, path in paths.items()
    }


def find_circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_the_package_has_no_import_circle():
    graph = import_graph(PACKAGE)
    assert "driftline.engine.stream" in graph["driftline.engine.routing"]
    circle = find_circle(graph)
    assert not circle, " imports ".join(circle)


@pytest.mark.parametrize(
    "way_back",
    [
        "import pack.a",
        "from pack import a",
        "from .a import thing",
        "def late():\n    from pack.a import thing",
        "if TYPE_CHECKING:\n    from pack.a import thing",
    ],
)
def test_a_circle_is_found_however_it_is_closed(tmp_path, way_back):
    root = tmp_path / "pack"
    root.mkdir()
    for name, text in {"__init__": "", "a": "import pack.b", "b": "import pack.c"}.items():
        (root / f"{name}.py").write_text(text)
    (root / "c.py").write_text(way_back)
    assert set(find_circle(import_graph(root))) == {"pack.a", "pack.b", "pack.c"}
