"""Resampling schemes, as lists of phases."""

from typing import Any, NamedTuple

from gpusmc import checks


class Phase(NamedTuple):
    """A device function, run by one team per tile or one per member, on the rows that `when` accepts."""

    name: str
    per_tile: bool
    when: str
    extra: str = ""  # further arguments, as C
    merges: bool = False  # whether it may call merge_tiles
    plans: bool = False  # and plan_draws


class Scheme(NamedTuple):
    split: str | None  # how whole offspring are handed out first
    points: str | None  # how the remaining draws are placed

    def phases(self, when: str) -> list[Phase]:
        steps = [("split_whole", True), ("replan", False)] if self.split else []
        if self.points == "multinomial":
            steps += [("draw_spacings", True), ("scan_spacings", False)]
        return [
            Phase(name, per_tile, when, plans=name == "replan")
            for name, per_tile in [*steps, ("count_offspring", True)]
        ]


SCHEMES = {
    "systematic": Scheme(None, "systematic"),
    "stratified": Scheme(None, "stratified"),
    "multinomial": Scheme(None, "multinomial"),
    "residual": Scheme("residual", "multinomial"),
    "residual-stratified": Scheme("residual", "stratified"),
    # Taking out whole offspring first moves no systematic point: the two schemes give the same ancestors.
    "residual-systematic": Scheme(None, "systematic"),
    "ssp": Scheme("pivotal", None),
    "branching": Scheme("branching", None),
    "killing": Scheme("killing", "multinomial"),
}


def scheme_name(resampling: Any, *, fixed_size: bool = False) -> str:
    spelled = resampling.replace("_", "-") if isinstance(resampling, str) else resampling
    return checks.choice(
        "resampling scheme", spelled, [name for name in SCHEMES if name != "branching" or not fixed_size]
    )
