import ast
import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from xml.etree import ElementTree

import platoon_guard
from support.places import PAPER, ROOT, STORED

LAYERS = [
    "errors", "progress", "safety.shield", "model", "safety", "planning", "control", "wiring",
    "simulation", "recording", "analysis", "report", "nodes", "cli",
]  # fmt: skip
ONLY_IN = {
    "cvxpy": "planning",
    "rclpy": "nodes",
    "matplotlib": "report",
    "rosbags": "recording",
    "irsim": "simulation",
    "libsumo": "simulation",
}


PACKAGE = ROOT / "platoon_guard"


def imported_names(source, package):
    """The absolute, dotted name of all that a module of ``package`` imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@cache
def imports():
    """Each module's imports, wherever they stand in it: our modules, and outside packages."""
    names = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
        if path.parent != PACKAGE or not path.name.startswith("__")
    }
    found = {}
    for module, path in names.items():
        found[module] = set()
        package = ".".join(path.relative_to(ROOT).parent.parts)
        for name in imported_names(path.read_text("utf-8"), package):
            top, _, inner = name.partition(".")
            if top != "platoon_guard":
                found[module].add(top)
            elif inner != "__version__":
                found[module].add(inner if inner in names else inner.rpartition(".")[0])
    return found


def layer_of(module):
    return next((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), None)


def test_relative_imports_are_resolved_at_any_depth():
    source = "from . import a\nfrom ..report import b\nfrom ... import cli"
    assert list(imported_names(source, "platoon_guard.safety.modes")) == [
        "platoon_guard.safety.modes.a",
        "platoon_guard.safety.report.b",
        "platoon_guard.cli",
    ]


def test_imports_point_one_way():
    for module, names in imports().items():
        own = layer_of(module)
        for name in names:
            assert ONLY_IN.get(name, own) == own, (module, name)
            if name in imports():
                assert LAYERS.index(layer_of(name)) <= LAYERS.index(own), (module, name)


def test_no_modules_import_each_other():
    others = {module: names - {module} for module, names in imports().items()}
    assert set(others) <= set(TopologicalSorter(others).static_order())


def files_matching(pattern):
    paths = PACKAGE.rglob("*.py")
    return {
        path.relative_to(PACKAGE).as_posix()
        for path in paths
        if re.search(pattern, path.read_text("utf-8"))
    }


def test_one_module_decides_whether_a_run_is_shielded():
    compared = r"""(==|!=|\bis|\bis not) (SHIELD\b|"shield")|(SHIELD(\.name)?|"shield") [=!]="""
    chosen = r"\bSHIELD if\b|\belse SHIELD\b"
    assert files_matching(f"{compared}|{chosen}") == {"safety/modes.py"}


def test_one_module_decides_whether_followers_take_speeds():
    assert files_matching(r"""(\[|get\()"shield\.command"[\]),]""") == {"model/keys.py"}


def test_the_shield_stands_on_numpy_and_the_standard_library():
    inside = {module for module in imports() if layer_of(module) == "safety.shield"}
    used = set().union(*(imports()[module] for module in inside))
    assert "safety.shield.field_terms" in used
    assert used - inside - sys.stdlib_module_names <= {"errors", "numpy"}


def test_a_shields_certificate_is_verified_with_no_linear_model():
    script = (
        "import sys; from platoon_guard.safety.certificate_file import verified_shield; "
        "verified_shield(sys.stdin.read()); print(*sys.modules)"
    )
    text = (STORED / "field.certificate.v3.json").read_text()
    loaded = subprocess.check_output(
        [sys.executable, "-c", script], input=text, text=True, cwd=ROOT
    )
    assert "platoon_guard.safety.shield.terms" in loaded
    assert not re.findall(r"scipy|safety\.linear|\.planning|model\.(?:problem|models)", loaded)


def private_uses(path):
    """Private modules of rclpy, and private attributes that the node's own code does not define."""
    source = path.read_text("utf-8")
    for name in imported_names(source, ".".join(path.relative_to(ROOT).parent.parts)):
        if re.match(r"rclpy.*\.(impl|_)", name):
            yield name
    for node in ast.walk(ast.parse(source)):
        is_private = isinstance(node, ast.Attribute) and re.match(r"_[^_]|impl$", node.attr)
        if is_private and node.attr not in own_names(path.parent):
            yield node.attr


@cache
def own_names(folder):
    """The functions, variables and attributes of ``self`` that a folder's files define.

    A folder inside a node's own also has that one's, where its base classes are.
    """
    names = set(own_names(folder.parent)) if PACKAGE / "nodes" in folder.parents[1:] else set()
    for path in folder.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef):
                names.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                names.add(ast.unparse(node).removeprefix("self."))
    return names


def test_private_rclpy_api_is_used_in_one_module():
    users = {path.name for path in PACKAGE.glob("nodes/**/*.py") if any(private_uses(path))}
    assert users == {"private_rclpy.py"}


def test_the_trust_list_names_real_paths_and_every_file_of_the_safety_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    section = page.split("## What you must trust")[1].split("\n## ")[0]
    listed = set()
    for path in re.findall(r"`([\w/]+(?:\.py|/))`", section):
        assert (PACKAGE / path).exists(), path
        listed.add(PACKAGE / path)
    files = {
        path for path in PACKAGE.glob("safety/**/*.py") if path.read_text("utf-8").count("\n") > 1
    }
    assert files - listed == set()


# Each imported module's name for pip, where that differs, and its key for rosdep.
PIP_NAMES = {
    "backports": "backports.zstd",
    "python_calamine": "python-calamine",
    "yaml": "pyyaml",
    "irsim": "ir-sim",
}
ROSDEP_KEYS = {"pyyaml": "python3-yaml"}
ROS = re.compile(r"ament_index_python|launch|launch_ros|rclpy|\w+_(msgs|interfaces)")
LOADED_BY_NAME = {"clarabel", "scs"}
NEWER_STANDARD_LIBRARY = {"compression"}


def imported_packages():
    found = set()
    for path in (*ROOT.glob("platoon_guard/**/*.py"), *ROOT.glob("launch/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                found.add(node.module.split(".")[0])
    found -= {"platoon_guard", *sys.stdlib_module_names, *NEWER_STANDARD_LIBRARY}
    return {PIP_NAMES.get(name, name) for name in found}


def requirements(keyword):
    """The names in one argument of setup(), as far as they are spelt out there."""
    nodes = ast.walk(ast.parse((ROOT / "setup.py").read_text()))
    (argument,) = [node for node in nodes if isinstance(node, ast.keyword) and node.arg == keyword]
    texts = [node.value for node in ast.walk(argument) if isinstance(node, ast.Constant)]
    return {re.match(r"[\w.-]*", text)[0].lower() for text in texts}


def test_setup_py_requires_all_that_is_imported():
    needed = {name for name in imported_packages() if not ROS.fullmatch(name)} | LOADED_BY_NAME
    assert needed - requirements("install_requires") - requirements("extras_require") == set()


def test_package_xml_names_every_dependency_and_gives_rosdep_no_pip_key():
    text = (ROOT / "package.xml").read_text()
    keys = {element.text for element in ElementTree.fromstring(text).iter("exec_depend")}
    from_pip = set(re.search(r"pip: (.*)", text)[1].split())
    required = requirements("install_requires")
    assert from_pip <= required
    needed = {ROSDEP_KEYS.get(name, f"python3-{name}") for name in required - from_pip}
    assert {key for key in keys if key.startswith("python3-")} == needed
    assert {name for name in imported_packages() if ROS.fullmatch(name)} <= keys
    assert [key for key in keys if key.endswith("-pip")] == []


def test_the_version_is_the_same_everywhere():
    patterns = {
        "setup.py": r'version="(.*)"',
        "package.xml": r"<version>(.*)<",
        "CITATION.cff": r"\nversion: (.*)",
    }
    for name, pattern in patterns.items():
        assert re.search(pattern, (ROOT / name).read_text())[1] == platoon_guard.__version__


def without(modules, *args):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({modules})); import platoon_guard.__main__"
    )
    return subprocess.run(
        [sys.executable, "-c", script, *args], cwd=ROOT, capture_output=True, text=True
    )


def test_without_rclpy_offline_commands_work_and_run_says_what_to_install():
    assert without(["rclpy"], "simulate", PAPER).returncode == 0
    refusal = without(["rclpy"], "run")
    assert refusal.returncode == 2
    assert "pip install '.[ros]'" in refusal.stderr


def test_verify_needs_no_solver():
    result = without(
        ["cvxpy", "daqp", "matplotlib"], "verify", ROOT / "test/stored/cars.certificate.v1.json"
    )
    assert (result.returncode, result.stderr) == (0, "")
