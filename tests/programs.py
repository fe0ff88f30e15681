"""Seeded random C functions `real NAME(real a, real b, int n)`, with no undefined behaviour, and the C compiler's answers."""

import ctypes
import itertools
import random
import subprocess

import numpy as np

HELPERS = """
typedef struct { real at[3]; int count; } Bag;
static const real WEIGHTS[12] = {0.5, -1, 2, [5] = 0.25, 3, -0.75, 1.5};
real total(const real *v, int size) { real sum = 0; while (size-- > 0) sum += *v++; return sum; }
void swap(real *left, real *right) { real held = *left; *left = *right; *right = held; }
int find(const real *v, int size, real above) { for (int k = 0; k < size; k++) if (v[k] > above) return k; return size - 1; }
Bag scaled(Bag bag, real by) { for (int k = 0; k < 3; k++) bag.at[k] *= by; bag.count++; return bag; }
"""
ARRAYS = {"few": 3, "many": 11, "long_one": 40, "bag.at": 3}


class Writer:
    def __init__(self, seed):
        self.chance, self.names, self.counters, self.loops = random.Random(seed), itertools.count(), [], 0

    def pick(self, *forms):
        """Only the chosen form's holes are filled."""
        holes = {"r": self.real, "i": self.whole, "c": self.condition, "p": self.place, "s": self.block}
        first, *parts = self.chance.choice(forms).split("@")
        self.depth += 1
        text = first + "".join(holes[part[0]]() + part[1:] for part in parts)
        self.depth -= 1
        return text

    def place(self):
        if self.chance.random() < 0.5:
            return self.chance.choice(["x", "y", "z", "*finger"])
        name, size = self.chance.choice(list(ARRAYS.items()))
        return f"{name}[{self.pick(f'abs(@i) % {size}', str(self.chance.randrange(size)))}]"

    def real(self):
        leaves = ("a", "b", "@p", "@p", f"{self.chance.uniform(-2, 2):.3f}")
        if self.depth > self.deepest:
            return self.pick(*leaves)
        forms = [
            "(@r + @r)",
            "(@r - @r)",
            "(@r * @r)",
            "(@r / (2 + sin(@r)))",
            "(@c ? @r : @r)",
            "cos(@r)",
            "fmin(@r, @r)",
        ]
        forms += [
            "exp(-pow(@r, 2))",
            "sqrt(1 + fabs(@r))",
            "(0.1 * @i)",
            "total(many, abs(@i) % 12)",
            "WEIGHTS[abs(@i) % 12]",
        ]
        return self.pick(*leaves, *forms, "scaled(bag, @r).at[1]")

    def whole(self):
        leaves = ("n", "m", "bag.count", str(self.chance.randrange(1, 9)), *self.counters * 2)
        if self.depth > self.deepest:
            return self.pick(*leaves)
        forms = [
            "(@i + @i)",
            "(@i - @i)",
            "(@i * @i % 97)",
            "(@i / (abs(@i) + 1))",
            "(@i & @i)",
            "(@c)",
            "(int)(3.3 * sin(@r))",
        ]
        return self.pick(
            *leaves, *forms, "(int)(bits >> 27)", "find(few, 3, @r)", "(signed char)(37 * @i)", "(@c ? @i : -3)"
        )

    def condition(self):
        simple = ("(@r + 0.01237 < @r)", "(@i <= @i)", "(@i % 3 == 0)", "(@i != @i)")
        return self.pick(*simple, *(() if self.depth > self.deepest else ("(@c && @c)", "(@c || @c)", "!@c")))

    def block(self):
        return "{ " + " ".join(self.statement() for _ in range(self.chance.randint(1, 3))) + " }"

    def loop(self):
        counter, outer = f"k{next(self.names)}", self.counters
        bound = self.pick("3", "37", "abs(@i) % 5", "abs(n)") if not self.loops else self.pick("2", "abs(@i) % 4")
        self.counters, self.loops = [*outer, counter], self.loops + 1
        text = self.pick(
            f"for (int {counter} = 0, end = {bound}; {counter} < end; {counter}++) @s".replace("end", f"{counter}_end"),
            f"for (int {counter} = {bound}; {counter} > 0; {counter} -= 2) @s",
            f"{{ int {counter} = 0; while ({counter}++ < 6 && @c) @s }}",
            f"{{ int {counter} = 0; do @s while (++{counter} < 4 && @c); }}",
        )
        self.counters, self.loops = outer, self.loops - 1
        return text

    def statement(self):
        depth, self.depth = self.depth, 0
        self.nesting += 1
        plain = [
            "@p = sin(@r);",
            "@p += 0.3 * sin(@r);",
            "x = tanh(x + @r);",
            "m = @i % 50;",
            "swap(&@p, &@p);",
            "finger = &@p;",
        ]
        plain += ["bits = bits * 2654435761u + @i;", "bag = scaled(bag, sin(@r));", "if (@c && m++ > 2) y *= 0.5;"]
        jumps = [
            "if (@c) return x + @r;",
            "if (@c) goto done;",
            *["if (@c) break;", "if (@c) continue;"] * 2 * bool(self.loops),
        ]
        nested = [
            "if (@c) @s",
            "if (@c) @s else @s",
            "switch (@i % 4) { case 0: @s case -1: @s break; default: @s case 2: @s }",
        ]
        roll = self.chance.random() if self.nesting < 4 else 1
        text = (
            self.loop()
            if roll < 0.22 and self.loops < 2
            else self.pick(*nested)
            if roll < 0.4
            else self.pick(*plain * 2, *jumps)
        )
        self.depth, self.nesting = depth, self.nesting - 1
        return text

    def function(self, name):
        self.depth = self.nesting = 0
        self.deepest = 2
        body = "\n    ".join(self.statement() for _ in range(5))
        again = "if (rounds++ < n % 3) goto top;" * (self.chance.random() < 0.15)
        return f"""real {name}(real a, real b, int n) {{
    real x = a, y = b, z = a * b, few[3] = {{a, 1, b}}, many[11] = {{[3] = a, b, 2}}, long_one[40] = {{b}}, *finger = &z;
    int m = n / 2, rounds = 0;
    unsigned bits = n;
    Bag bag = {{{{b, a}}, .count = 2}};
top:;
    {body}
    {again}
done:
    return x + 2 * y - z + total(few, 3) + total(many, 11) + total(long_one, 40) + bag.at[0] + 0.01 * (m + bag.count + (int)(bits % 7));
}}
"""


def written(seeds):
    return HELPERS + "".join(Writer(seed).function(f"f{seed}") for seed in seeds)


def compiled(text, folder):
    """The functions by name, each taking arrays."""
    source = f"#include <math.h>\n#include <stdlib.h>\ntypedef double real;\n{text}"
    flags = ["-O0", "-w", "-fPIC", "-shared", "-x", "c", "-", "-lm", "-o", folder / "reference.so"]
    subprocess.run(["cc", *flags], input=source, text=True, check=True)
    library = ctypes.CDLL(str(folder / "reference.so"))

    def named(name):
        function = library[name]
        function.argtypes, function.restype = (ctypes.c_double, ctypes.c_double, ctypes.c_int), ctypes.c_double
        return np.vectorize(lambda a, b, n: function(a, b, int(n)))

    return named
