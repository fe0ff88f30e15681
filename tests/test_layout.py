"""Rules of the layout that the import linter cannot see."""

import ast
import re
from collections import defaultdict

from oracles import ROOT

from gpusmc.backends import streams


def private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_package_uses_anothers_underscored_names():
    """A subclass may use what it inherits, through `self`."""
    defined, used = defaultdict(set), []
    for path in (ROOT / "gpusmc").rglob("*.py"):
        package = path.relative_to(ROOT / "gpusmc").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("gpusmc."):
                foreign = node.module.split(".")[1] != package
                assert not (foreign and any(private(alias.name) for alias in node.names)), f"{path}:{node.lineno}"
            elif isinstance(node, ast.Attribute) and private(node.attr):
                if ast.unparse(node.value) not in ("self", "cls", "super()", "os", "sys"):
                    used.append((package, node.attr, f"{path.name}:{node.lineno}"))
                elif isinstance(node.ctx, ast.Store):
                    defined[package].add(node.attr)
    assert len(used) > 20
    assert [place for package, name, place in used if name not in defined[package] | {"_asdict", "_replace"}] == []


def test_each_random_stream_is_drawn_from_in_one_place():
    lines = [line for path in (ROOT / "kernels").rglob("*.cl") for line in path.read_text().splitlines()]
    uses = [name for line in lines for name in re.findall(r"\bFOR_(\w+)", line) if name != "TRIAL"]
    assert sorted(uses) == sorted(purpose.name for purpose in streams.Purpose if purpose.name != "TRIAL")
    for line in lines:
        if re.search(r"(= .*smc_block|    open_stream)\(", line) and "FOR_" not in line:
            assert re.search(r"rng->purpose|, purpose, done", line) or "result[1]" in line, line
        for name in re.findall(r"FOR_(\w+) \| PART", line):
            assert 0 < streams.Purpose[name] < 2**streams.POOL_SHIFT
