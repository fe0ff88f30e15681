"""Timing gpusmc beside its peers. Each peer runs in its own environment, which is made on first use."""

import argparse
import json
import os
import subprocess
import sys
import venv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from peers.serve import timed

import gpusmc
from gpusmc.backends import choose
from gpusmc.backends.context import Context
from gpusmc.io.series import read_rows
from gpusmc.runs.parameters import parameter_values
from gpusmc.runs.rows import DeviceRows

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "examples"
# particles pins numpy<2, so it cannot share an environment with gpusmc.
REQUIREMENTS = {"particles": ["particles"], "jax": ["jax", "blackjax", "pypomp"]}
PYTHON = Path("Scripts" if sys.platform == "win32" else "bin", "python")


def environment_of(peer: str) -> Path:
    folder = Path(os.environ.get("GPUSMC_PEERS", HERE / ".peers")) / f"peer_{peer}"
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([folder / PYTHON, "-m", "pip", "install", "--quiet", *REQUIREMENTS[peer]], check=True)
        (folder / "ready").touch()
    return folder


class Bench:
    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--device")
        parser.add_argument("--precision", choices=["single", "double"], help="default: both")
        parser.add_argument("--no-peers", action="store_true")
        parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
        parser.add_argument("--no-tests", action="store_true", help="for report.py: only the benchmarks")
        parser.add_argument("--plot", type=Path, help="where filters.py saves its plot")
        self.arguments = parser.parse_args()
        self.quick = self.arguments.quick
        both = ["double"] * choose(self.arguments.device).has_double + ["single"]
        self.precisions = [self.arguments.precision] if self.arguments.precision else both
        self.options: dict[str, Any] = {"device": self.arguments.device, "seed": 1, "progress": False}

    def model(self, name: str, **variables: Any) -> gpusmc.Model:
        folders = (EXAMPLES / "models", HERE / "models")
        return gpusmc.Model(
            next((path for folder in folders if (path := folder / f"{name}.cl").exists()), name), **variables
        )

    def time(self, job: Callable[[], Any]) -> dict[str, float]:
        return timed(job, 0 if self.quick else 1)

    def floor(self, model: gpusmc.Model, data: Any, precision: str) -> float:
        """Nanoseconds for a particle-step's random numbers and maths alone, with the whole device at work."""
        context, definition = Context(precision=precision, **self.options), model._definition
        rows, values = DeviceRows(context, definition, read_rows(definition, data)), parameter_values(definition, None)
        variables = {"substeps": rows.substeps}
        kernel = context.program("tools/floor.cl", model=definition, **variables)["arithmetic"]
        teams = (1 if self.quick else 32) * context.units
        sums, states = context.empty(teams), context.empty(teams, len(definition.state.words), context.target.pitch)
        kernel.take(rows.arguments, context.tables(definition))
        kernel.bind(
            params=context.upload(definition.params.pack(values, context.real)), states=states, sums=sums, key=1
        )

        def job() -> float:
            kernel(teams, rows=rows.count)
            return float(sums.get().sum())

        return self.time(job)["seconds"] * 1e9 / teams / context.tile / rows.count

    def peer(self, name: str, job: str, data: Any, **request: Any) -> dict[str, Any]:
        if self.arguments.no_peers:
            return {"seconds": np.nan, "compile": np.nan, "value": np.nan}
        python = environment_of("jax" if name == "pypomp" else name) / PYTHON
        text = json.dumps({"job": job, "data": np.asarray(data).tolist(), **request})
        done = subprocess.run(
            [python, HERE / "peers" / f"with_{name}.py"], input=text, stdout=subprocess.PIPE, text=True, check=True
        )
        return dict(json.loads(done.stdout.splitlines()[-1]))


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells: Any) -> None:
    def text(cell: Any) -> str:
        if not isinstance(cell, float):
            return f"{cell:,}" if isinstance(cell, int) else str(cell)
        return "" if np.isnan(cell) else f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"

    print(f"| {' | '.join(map(text, cells))} |", flush=True)


def share(floor: float, cost: float) -> str:
    return f"{floor / cost:.0%}"


def nile() -> np.ndarray:
    return np.loadtxt(EXAMPLES / "data" / "nile.csv", delimiter=",", skiprows=1, usecols=1)


def simulated(name: str, rows: int = 100) -> Sequence[Any]:
    return gpusmc.simulate(name, rows, seed=2, precision="single")["y"].astype(float)
