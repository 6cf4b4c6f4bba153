import ast
from graphlib import TopologicalSorter
from pathlib import Path

import jaxinspect

ROOT = Path(jaxinspect.__file__).parent
ROOMS = ["model", "optimizers", "simulation", "gradients", "fitting", "studies", "report", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxinspect."):
            inner = node.module.removeprefix("jaxinspect.")
            yield from [inner] if "." in inner else (f"{inner}.{name.name}" for name in node.names)


GRAPH = {f"{p.parent.name}.{p.stem}": set(imports(p)) for p in ROOT.glob("*/*.py")}


def test_imports_run_one_way():
    def level(module):
        return ROOMS.index(module.split(".")[0])

    assert [
        (user, used) for user in GRAPH for used in GRAPH[user] if level(used) > level(user)
    ] == []
    assert set(TopologicalSorter(GRAPH).static_order()) == set(GRAPH)


def test_the_rooms_are_private_and_the_package_is_typed():
    assert [module for module in GRAPH if "._" not in module] == []
    assert (ROOT / "py.typed").exists()
