"""Render the templates in kernels/ for one kind of device."""

import functools
import hashlib
import json
from enum import IntEnum
from typing import Any, NamedTuple

from mako.lookup import TemplateLookup

from gpusmc.paths import KERNELS, cache_folder

_COEFFICIENTS = json.loads((KERNELS / "library" / "maths" / "coefficients.json").read_text())
GPU_LANES = 128
GPU_TILE, SMALL_GPU_TILE = 1024, 256


class Target(NamedTuple):
    """All that the generated text depends on, besides a template's own variables."""

    dialect: str
    lanes: int
    precision: str
    generator: str = "philox"
    sanitized: bool = False
    small_tiles: bool = False

    def for_particles(self, n: int) -> "Target":
        """Large tiles spread a team's fixed work thinnest, but a GPU needs over a hundred teams, unless one will do."""
        return self._replace(small_tiles=self.lanes > 1 and GPU_TILE < n < 128 * GPU_TILE)

    @property
    def vectors(self) -> bool:
        """Whether a model runs on a vector of particles at a time."""
        return self.lanes == 1 and not self.sanitized

    @property
    def tile(self) -> int:
        return 512 if self.lanes == 1 else SMALL_GPU_TILE if self.small_tiles else GPU_TILE

    @property
    def pitch(self) -> int:
        """Between the planes of a CPU's private tile; a power of two would put them all in one cache set."""
        return self.tile + 16

    @property
    def batch(self) -> int:
        """Particles for each team in the kernels that run a static model."""
        return 64 if self.lanes == 1 else self.lanes

    @property
    def width(self) -> int:
        return 16 if self.precision == "single" else 8


@functools.cache
def _lookup() -> TemplateLookup:
    """Compiled templates are kept on disk, in a folder named for the kernels' contents."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(KERNELS.rglob("*.cl")))).hexdigest()[:16]
    folder = str(cache_folder() / f"templates-{digest}")
    return TemplateLookup([str(KERNELS)], folder, filesystem_checks=False, input_encoding="utf-8")


def enumeration(members: type[IntEnum], prefix: str = "") -> str:
    """As C, so that the host and the device share one declaration."""
    return f"enum {{ {', '.join(f'{prefix}{member.name} = {member.value}' for member in members)} }};"


def render(template: str, target: Target, **variables: Any) -> str:
    double = target.precision == "double"
    source: str = (
        _lookup()
        .get_template(template)
        .render_unicode(
            **target._asdict(),
            double=double,
            gpu=target.lanes > 1,
            tile=target.tile,
            vectors=target.vectors,
            pitch=target.pitch,
            enumeration=enumeration,
            width=target.width,
            coefficients=_COEFFICIENTS[target.precision],
            **{"batch": target.batch} | variables,
        )
    )
    return source


def render_text(template: str, **variables: Any) -> str:
    return str(_lookup().get_template(template).render_unicode(**variables))
