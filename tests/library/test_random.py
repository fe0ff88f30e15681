"""The generators against Random123's published answers (D. E. Shaw Research), and the ends of their ranges."""

import numpy as np
import pytest
from evaluating import evaluate
from snippets import dynamic

import gpusmc

ONES, PI = [0xFFFFFFFF] * 4, [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344]
PI_KEY = [0xA4093822, 0x299F31D0, 0x082EFA98, 0xEC4E6C89]
KNOWN = [
    ("philox", [0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ("philox", ONES, ONES[:2], [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    ("philox", PI, PI_KEY[:2], [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]),
    ("threefry", [0] * 4, [0] * 4, [0x9C6CA96A, 0xE17EAE66, 0xFC10ECD4, 0x5256A7D8]),
    ("threefry", ONES, ONES, [0x2A881696, 0x57012287, 0xF6C7446E, 0xA16A6732]),
    ("threefry", PI, PI_KEY, [0x59CD1DBB, 0xB8879579, 0x86B5D00C, 0xAC8B6D84]),
]
HELPERS = """
Words words(u32 a, u32 b, u32 c, u32 d) { Words made = {a, b, c, d}; return made; }
int word(Words all, real k) { return k == 0 ? all.a : k == 1 ? all.b : k == 2 ? all.c : all.d; }
"""


def test_known_answers_and_extreme_words(on, write):
    def listed(values):
        return ", ".join(f"{value}u" for value in values)

    calls = {
        place: (
            f"word(smc_{name}(words({listed(counter)}), "
            f"{f'words({listed(key)})' if name == 'threefry' else listed(key)}), a)"
        )
        for place, (name, counter, key, _) in enumerate(KNOWN)
    }
    bits = "a > 0 ? 0xFFFFFFFFu : 0"
    draws = {
        "uniform": f"smc_open_unit({bits})",
        "normal": f"smc_normal_pair({bits}, {bits}, &s->value)",
        "exponential": f"-log(smc_fine_unit({bits}))",
    }
    # The most extreme uniform, with a mass function whose rounded terms fall short of 1.
    inversion = {"binomial": "smc_count_up(0, 6 * log(1 - 0.449999988), 7 * 0.81818178, 0.81818178, 6)"}
    found = evaluate(write, calls | draws | inversion, np.arange(4)[:, None], on, HELPERS, integers=calls)
    for place, (*_, expected) in enumerate(KNOWN):
        assert (found[place] % 2**32).tolist() == expected
    assert 0 < found["uniform"][0] < 1e-6 and 1 - 1e-6 < found["uniform"][1] < 1
    assert (
        np.isfinite(found["normal"]).all()
        and np.isfinite(found["exponential"]).all()
        and (found["exponential"] > 0).all()
    )
    assert (found["binomial"] == 6).all()


def test_threefry_is_another_stream_with_the_same_law(anywhere):
    first, second = (
        gpusmc.simulate("ar1", 1, replicates=4000, generator=name, **anywhere)["x"][:, 0]
        for name in ("philox", "threefry")
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / 4000**0.5
    assert abs(second.var() * (1 - 0.81) - 1) < 4 * (2 / 4000) ** 0.5


def test_cpus_draw_the_same_words(anywhere, write):
    path = write(dynamic(init="s->x = normal_rng(rng, 0, 1);"))
    if anywhere["device"].kind != "cpu":
        pytest.skip("a GPU gives each particle its own counter")
    here, there = (
        gpusmc.ParticleFilter(path, 3000, **anywhere | {"device": device}).run([np.nan]).particles["x"]
        for device in (anywhere["device"], "host")
    )
    np.testing.assert_allclose(here, there, atol=1e-5)
