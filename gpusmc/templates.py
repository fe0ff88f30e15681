"""Render the templates in kernels/ for one kind of device."""

import functools
import json
import marshal
import posixpath
import re
from enum import IntEnum
from types import ModuleType
from typing import Any, NamedTuple

import mako
from mako.lookup import TemplateLookup
from mako.template import ModuleTemplate, Template

from gpusmc.cache import remembered
from gpusmc.paths import KERNELS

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


class _Lookup(TemplateLookup):
    """Keeps compiled templates in our cache. Mako's own would run a file that a full disk had cut short."""

    def get_template(self, uri: str) -> Template:
        return _template(posixpath.normpath(uri).lstrip("/"))


_LOOKUP = _Lookup()


@functools.cache
def _template(name: str) -> Template:
    def compiled() -> bytes:
        code = Template(filename=str(KERNELS / name), uri=f"/{name}", input_encoding="utf-8").code
        return marshal.dumps(compile(code, name, "exec"))

    module = ModuleType(re.sub(r"\W", "_", name))
    exec(marshal.loads(remembered(f"template {name} {mako.__version__}", compiled)), vars(module))
    return ModuleTemplate(module, lookup=_LOOKUP)


def enumeration(members: type[IntEnum], prefix: str = "") -> str:
    """As C, so that the host and the device share one declaration."""
    return f"enum {{ {', '.join(f'{prefix}{member.name} = {member.value}' for member in members)} }};"


def render(template: str, target: Target, **variables: Any) -> str:
    double = target.precision == "double"
    source: str = _template(template).render_unicode(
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
    return source


def render_text(template: str, **variables: Any) -> str:
    return str(_template(template).render_unicode(**variables))
