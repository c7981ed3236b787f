"""The rules that keep the package's rooms apart, read from its source."""

import ast
import importlib
import inspect
import pkgutil
from collections import Counter
from pathlib import Path

import pytest

import jaxflt
from jaxflt.storage import cache

PACKAGE = Path(jaxflt.__file__).parent
# A room imports only from itself and from those after it.
ROOMS = (
    *("__main__", "cli", "workflows", "plots", "config", "formats", "storage", "inference", "stars"),
    *("tables", "transition", "matter", "thermo", "numerics", "constants", "errors", "_version", "__init__"),
)
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))}


def room_of(path):
    return path.parts[0].removesuffix(".py")


def upward_imports(path, tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            base = ["jaxflt", *path.parts[:-1]][: len(path.parts) - node.level + 1] if node.level else []
            modules = [
                [*base, *filter(None, (node.module or "").split(".")), name.name] for name in node.names
            ]
        else:
            modules = [name.name.split(".") for name in node.names] if isinstance(node, ast.Import) else []
        for module in modules:
            # The public names come from every room, so only the command line may use them.
            room = module[1] if module[1:] and module[1] in ROOMS else "cli"
            if module[0] == "jaxflt" and ROOMS.index(room) < ROOMS.index(room_of(path)):
                yield f"{path}:{node.lineno}"


def concrete_models():
    for module in pkgutil.walk_packages([str(PACKAGE)], "jaxflt."):
        if module.name != "jaxflt.__main__":
            importlib.import_module(module.name)

    def family(kind):
        return {kind}.union(*map(family, kind.__subclasses__()))

    bases = (jaxflt.Model, jaxflt.ColdEoS, jaxflt.FixedYe.__base__)
    kinds = set().union(*map(family, bases))
    return {k.__name__ for k in kinds if k.__module__.startswith("jaxflt.") and not inspect.isabstract(k)}


def class_tests(path, tree, concrete):
    """A file may test for a class that it defines itself."""
    concrete = concrete - {node.name for node in tree.body if isinstance(node, ast.ClassDef)}
    for node in ast.walk(tree):
        tested = []
        if isinstance(node, ast.Call) and ast.unparse(node.func) in (
            "isinstance",
            "issubclass",
            "parts",
            "with_parts",
        ):
            tested = node.args[1:2]
        elif isinstance(node, ast.MatchClass):
            tested = [node.cls]
        elif isinstance(node, ast.Compare) and any(x in ast.unparse(node) for x in ("type(", "__class__")):
            tested = [node]
        for word in (word for part in tested for word in ast.walk(part)):
            if {getattr(word, key, None) for key in ("id", "attr")} & concrete or (
                isinstance(word, ast.Constant) and word.value in concrete
            ):
                yield f"{path}:{node.lineno}"


def test_imports_point_one_way():
    assert [place for path, tree in SOURCES.items() for place in upward_imports(path, tree)] == []


def test_only_matter_and_config_test_for_a_concrete_model():
    concrete = concrete_models()
    assert {"Hybrid", "Sum", "DD2", "ColdTable", "FixedYe"} <= concrete
    outside = {path: tree for path, tree in SOURCES.items() if room_of(path) not in ("matter", "config")}
    assert [place for path, tree in outside.items() for place in class_tests(path, tree, concrete)] == []


@pytest.mark.parametrize(
    "line",
    [
        "from ..stars.layers import Barotrope",
        "from .. import formats",
        "import jaxflt.cli",
        "from jaxflt import state",
        "isinstance(model, Model | DD2)",
        "parts(model, matter.DD2)",
        "type(model).__name__ == 'DD2'",
        "match model:\n    case DD2(): pass",
    ],
)
def test_the_rules_would_see_a_breach(line):
    path, tree = Path("tables/new.py"), ast.parse(line)
    assert [*upward_imports(path, tree), *class_tests(path, tree, {"DD2"})]


def test_a_type_name_means_one_thing():
    nodes = [node for tree in SOURCES.values() for node in tree.body]
    names = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    names += [
        ast.unparse(node.target) for node in nodes if "TypeAlias =" in ast.unparse(node).partition("\n")[0]
    ]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_every_released_name_is_still_public():
    released = Path(__file__).parent / "released" / "names.txt"
    assert set(released.read_text().split()) <= set(jaxflt.__all__)


def test_the_cache_of_hadrons_depends_on_every_file_that_builds_a_table():
    watched = {
        path.relative_to(PACKAGE) for pattern in cache._PHYSICS_SOURCES for path in PACKAGE.glob(pattern)
    }
    building = ROOMS[ROOMS.index("tables") : ROOMS.index("constants") + 1]
    assert watched == {path for path in SOURCES if room_of(path) in building}
