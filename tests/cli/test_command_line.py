"""The gpusmc command."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import NILE, NORMAL_MEAN, ROOT, Y

import gpusmc
from gpusmc.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("y.txt", Y)

    def output(line, *more, status=0):
        try:
            found = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            found = stop.code
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured.err if status else captured.out

    return output


def test_filter_matches_python(run):
    exact = gpusmc.ParticleFilter("ar1", 1000, seed=5, params={"rho": 0.5}).run(Y)
    assert f"{exact.log_evidence:.3f}" in run(
        "filter ar1 y.txt -n 1e3 --seed 5 --param rho=0.5 -o out.csv --plot out.png"
    )
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean_x"], exact.mean["x"])
    assert "-638.9" in run("filter local_level -n 1000000 --seed 1 --column y=volume --time year", NILE)


def test_the_other_commands(run):
    assert "default:" in run("devices")
    assert "compiles" in run("check ar1") and "user_transition" in run("check ar1 --source")
    run("simulate ar1 --rows 30 --seed 1 -o simulated.csv")
    assert "host overhead" in run("filter ar1 simulated.csv -n 500 --profile")
    assert run("smooth ar1 y.txt -n 500 --paths 50 -o -").startswith("row,time,mean_x")
    assert "by path sampling" in run("sample -n 500 --set sd=2", NORMAL_MEAN, "y.txt")
    assert "standard errors" in run("sample -n 500 --proposal mala --replicates 2", NORMAL_MEAN, "y.txt")
    assert "2 of 300" in run(
        "sample --method mcmc --chains 2 --draws 300 --thin 2 --initial mean=1", NORMAL_MEAN, "y.txt"
    )
    assert "R-hat" in run("pmmh ar1 y.txt -n 64 --draws 40 --warmup 50 --param mu=0 --param sigma=1 --param noise=1")
    assert "verdict" in run("compare ar1 y.txt -n 500")


def test_resuming_checks_the_options_and_takes_new_rows(run):
    np.savetxt("part.txt", Y[:10])
    run("filter ar1 part.txt -n 500 --seed 1 --checkpoint run.h5")
    assert "exists" in run("filter ar1 y.txt --checkpoint run.h5", status=1)
    assert "n=500" in run("filter ar1 y.txt -n 600 --checkpoint run.h5 --resume", status=1)
    assert run("filter ar1 y.txt --checkpoint run.h5 --resume") == run("filter ar1 y.txt -n 500 --seed 1")
    assert "not the data" in run("filter ar1 part.txt --checkpoint run.h5 --resume", status=1)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("filter ar1 absent.csv", 1, "cannot read absent.csv"),
        ("filter ar2 y.txt", 1, "did you mean 'ar1'"),
        ("filter ar1 y.txt -n 0", 1, "n must be"),
        ("filter ar1 y.txt -n many", 2, "whole number"),
        ("filter ar1 y.txt --param rho", 2, "NAME=VALUE"),
        ("filter ar1 y.txt --param rho=2", 1, "row 0"),
        ("filter ar1 y.txt --device abacus", 1, "no device matches"),
        ("filter ar1 y.txt -o nowhere/out.csv", 1, "cannot write"),
        ("filter ar1 y.txt --checkpoint y.txt", 1, "overwritten"),
        ("filter tracking y.txt", 1, "reads 2"),
        ("sample ar1 y.txt --waste-free --method ibis", 1, "static model"),
        ("sample ar1 y.txt --thin 2", 1, "--thin is not for --method smc2"),
        ("sample ar1", 1, "needs a data file"),
        ("pmmh ar1 y.txt --save-draws y.txt", 1, "y.txt"),
        ("check ar1 --target pentium", 1, "sm_80"),
    ],
)
def test_mistakes_get_a_short_message(run, line, status, message):
    text = run(line, status=status)
    assert message in text and "Traceback" not in text


def test_a_stream_is_answered_row_by_row():
    exact = gpusmc.ParticleFilter("ar1", 500, seed=1).run(Y)
    command = [sys.executable, "-m", "gpusmc", "filter", "ar1", "-", "-n", "500", "--seed", "1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:
        process.stdin.write("A title\nlabel,y\n")
        for row, value in enumerate(Y):
            print(f"{row},{value}", file=process.stdin, flush=True)
            if row == 0:
                names = process.stdout.readline().strip().split(",")
            line = dict(zip(names, map(float, process.stdout.readline().split(",")), strict=True))
            assert (line["row"], line["mean_x"]) == (row, exact.mean["x"][row])
    assert process.returncode == 0 and line["log_evidence"] == pytest.approx(exact.log_evidence)


def test_published_files_and_panels(run):
    lines = [
        f"{geo};2020-Q{k};{value}" for geo in "AB" for k, value in zip((3, 2, 1), ("0,5", "-1", "1,5"), strict=True)
    ]
    Path("stacked.csv").write_text("\n".join(["geo;period;y", *lines]))
    exact = gpusmc.ParticleFilter("ar1", 500, seed=1).run([1.5, np.nan, 0.5])
    line = "filter ar1 stacked.csv -n 500 --seed 1 --time period --missing=-1 --decimal ,"
    assert f"{exact.log_evidence:.3f}" in run(line, "--where", "geo=B")
    assert "--where" in run(line, status=1)
    run(line, "--panel", "geo", "-o", "out.csv")
    assert len(pd.read_csv("out.csv")) == 6


def test_fitting_profiling_and_forecasting(run):
    unit, search = ROOT / "tests/models/unit.cl", "y.txt -n 300 --seed 1 --step pull=0.1 --replicates 2"
    exact = gpusmc.IF2(unit, 300, steps={"pull": 0.1}, replicates=2, seed=1).run(Y, 5)
    assert run("fit", unit, *search.split(), "--iterations", 5, "--checkpoint", "fit.h5").strip() == str(exact)
    run("fit", unit, *search.split(), "--iterations", 8, "--checkpoint", "fit.h5", "--resume", "-o", "fit.csv")
    assert len(pd.read_csv("fit.csv")) == 16
    assert "GradientAscent" in run("fit", unit, *search.split(), "--iterations", 5, "--refine", 3)
    assert "95% interval" in run(
        "profile", unit, *search.split(), "--iterations", 5, "--parameter", "sd", "--values", "0.2:3:9"
    )
    assert "score in pull" in run("filter", unit, "y.txt", "-n", 500, "--score", "--forecast", 4, "-o", "ahead.csv")
    assert len(pd.read_csv("ahead.csv")) == 4
    np.savetxt("sites.txt", np.reshape(Y[:15], (3, 5)))
    assert "bias" in run("filter", ROOT / "tests/models/sites.cl", "sites.txt", "-n", 500, "--blocks", 2)
