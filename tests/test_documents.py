"""The code in the README and docs, the examples and the benchmarks all run."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import ROOT

from gpusmc.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "options")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    text, names = page.read_text(), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, code in re.findall(r"```(c|python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "c":
            Path(code.split()[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names if page.stem == "tutorial" else {})
            assert capsys.readouterr().out
        # Installing and testing are what .ci/run does.
        for line in re.findall(r"(?:^|&& )gpusmc (.*)", code, re.MULTILINE) if language == "sh" else ():
            if "<" in line:
                subprocess.run(
                    f"{sys.executable} -m gpusmc {line}",
                    shell=True,
                    check=True,
                    env=os.environ | {"PYTHONPATH": str(ROOT)},
                )
            else:
                assert main(shlex.split(line)) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example(path, tmp_path, monkeypatch, capsys):
    arguments = [str(path), "--quick", "--precision", "single"]
    if path.stem == "cluster":  # MPI must not start in the process that runs the tests
        output = subprocess.check_output(
            [sys.executable, *arguments], env=os.environ | {"PYTHONPATH": str(ROOT)}, text=True
        )
    else:
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(path.parent)
        monkeypatch.setattr(sys, "argv", arguments)
        runpy.run_path(str(path))
        output = capsys.readouterr().out
    assert re.search(r"\d\.\d", output) and not re.search(r"\b(nan|inf)\b", output)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_main_benchmark_runs(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr(sys, "argv", ["filters", "--quick", "--no-peers", "--precision", "single"])
    runpy.run_path(str(ROOT / "benchmarks" / "filters.py"), run_name="__main__")
    assert re.search(r"\| single \| [\d.,]+ \|", capsys.readouterr().out)
