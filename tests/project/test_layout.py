"""Rooms are entered by their doors, and imports point one way."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import jaxinspect

ROOT = Path(jaxinspect.__file__).parent
ROOMS = [
    *("support", "tables", "model", "optimizers", "simulation", "gradients", "paper"),
    *(
        "execution",
        "smoothing",
        "scoring",
        "search",
        "rules",
        "fitting",
        "histories",
        "studies",
        "fleets",
        "systems",
    ),
    *("report", "cli"),
]


def imports(path):
    """Each import of the package, as the words after its name."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import"
            names = [f"{node.module}.{name.name}" for name in node.names]
        elif isinstance(node, ast.Import):
            names = [name.name for name in node.names]
        for package, *words in (name.split(".") for name in names):
            if package == "jaxinspect" and words and words[0] in ROOMS:
                yield tuple(words)


def places(rooms, matches):
    return [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for room in rooms
        for path in (ROOT / room).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if matches(node)
    ]


USES = {
    path.relative_to(ROOT).with_suffix("").parts: set(imports(path)) for path in ROOT.rglob("*.py")
}
CROSSINGS = [(user, used) for user in USES for used in USES[user] if used[0] != user[0]]


def test_every_folder_is_a_room_with_tests():
    assert {user[0] for user in USES if len(user) > 1} == set(ROOMS)
    tested = {path.parent.name for path in Path(__file__).parents[1].glob("*/test_*.py")}
    assert tested == {*ROOMS, "project", "safety"}


def test_imports_run_one_way():
    inside = [(user, used) for user, used in CROSSINGS if user[0] in ROOMS]
    assert [(a, b) for a, b in inside if ROOMS.index(b[0]) > ROOMS.index(a[0])] == []
    files = {user: {used[:-1] for used in USES[user]} & set(USES) for user in USES}
    assert set(TopologicalSorter(files).static_order()) == set(USES)


def test_a_room_is_entered_by_its_door():
    assert [(a, b) for a, b in CROSSINGS if len(b) > 2 or b[-1].startswith("_")] == []


def test_the_files_are_private_and_the_package_is_typed():
    assert [user for user in USES if len(user) > 1 and not user[-1].startswith("_")] == []
    assert (ROOT / "py.typed").exists()


def test_only_the_command_imports_the_package_itself():
    def whole(node):
        if isinstance(node, ast.Import):
            return any(name.name == "jaxinspect" for name in node.names)
        from_top = isinstance(node, ast.ImportFrom) and node.module == "jaxinspect"
        return from_top and any(name.name not in ROOMS for name in node.names)

    assert places(set(ROOMS) - {"cli"}, whole) == []


def test_pages_and_printing_read_no_private_attribute():
    # Named tuples and the os module have public names that start with an underscore.
    public = {"_replace", "_asdict", "_fields", "_make", "_exit"}

    def private(node):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
            return re.match("_[a-z]", node.attr) and node.attr not in public
        called = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "getattr"
        return called and re.match("['\"]_", ast.unparse(node.args[1]))

    assert places({"report", "cli"}, private) == []
    pages = (ROOT / "report/templates").glob("*.html")
    assert [page.name for page in pages if re.search(r"\w\._\w", page.read_text("utf-8"))] == []
