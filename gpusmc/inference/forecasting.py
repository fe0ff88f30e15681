"""Forecasts over a posterior's draws."""

from typing import Any

import numpy as np

from gpusmc.backends.context import Context
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import quietly
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.io.rows import PanelRows
from gpusmc.io.sources import Panel
from gpusmc.results.base import Named
from gpusmc.results.paths import Paths

LEAST_PARTICLES = 512


class Forecaster:
    """`pinned` are the parameters that were not drawn, and `filtering` has options for the filters."""

    def __init__(self, context: Context, model: Any, rows: Any, pinned: Any, n: int, **filtering: Any) -> None:
        self.model, self.rows, self.pinned, self.n = model, rows, dict(pinned or {}), max(n, LEAST_PARTICLES)
        # Filters with the random numbers that the draws were accepted with would flatter them.
        seed = int(on_host(context.seed, HostUse.FORECAST_SEED).integers(2**53))
        self.options: dict[str, Any] = context.options() | filtering | {"seed": seed, "profile": False}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"options": self.options | {"device": None}}

    def __call__(self, draws: Named, rows: Any) -> Paths | Panel:
        named, given = self.model.params.named, self.pinned | draws
        if isinstance(self.rows, PanelRows):
            given |= {name: part[:, None] for name, part in draws.items() if part.ndim == 1 + len(named[name].shape)}
        with quietly():
            found = ParticleFilter(self.model, self.n, params=given, **self.options).run(self.rows).forecast(rows, 1)

        def pooled(paths: Any) -> Paths:
            fields = {name: np.asarray(part)[:, 0] for name, part in paths.items()}
            about = paths.description | {
                "options": paths.description["options"] | {"params": self.pinned},
                "warnings": [],
            }
            return Paths(about, fields, paths.times, 1, params=draws)

        return (
            Panel({name: pooled(paths) for name, paths in found.items()}) if isinstance(found, Panel) else pooled(found)
        )
