"""Render the templates in kernels/ for one kind of device."""

import json
from typing import Any, NamedTuple

from mako.lookup import TemplateLookup

from gpusmc.model.tokens import with_single_literals
from gpusmc.paths import KERNELS

_LOOKUP = TemplateLookup([str(KERNELS)], input_encoding="utf-8", filesystem_checks=False)
_COEFFICIENTS = json.loads((KERNELS / "maths" / "coefficients.json").read_text())
GPU_LANES = 128


class Target(NamedTuple):
    """All that the generated text depends on, besides a template's own variables."""

    dialect: str
    lanes: int
    precision: str
    vector_bytes: int = 32
    generator: str = "philox"
    sanitized: bool = False

    @property
    def tile(self) -> int:
        return 512 if self.lanes == 1 else 1024

    @property
    def width(self) -> int:
        return 16 if self.precision == "single" else 8


def render(template: str, target: Target, **variables: Any) -> str:
    double = target.precision == "double"
    source: str = _LOOKUP.get_template(template).render_unicode(
        **target._asdict(),
        double=double,
        gpu=target.lanes > 1,
        tile=target.tile,
        width=target.width,
        coefficients=_COEFFICIENTS[target.precision],
        **variables,
    )
    return source if double else with_single_literals(source)


def render_text(template: str, **variables: Any) -> str:
    return str(_LOOKUP.get_template(template).render_unicode(**variables))
