## Counter-based random numbers (Salmon, Moraes, Dror and Shaw, 2011). The counter is
## (particle, step, purpose, draw), so no generator state is stored. gpusmc/backends/streams.py lists the purposes.
typedef struct { u32 a, b, c, d; } Words;

INLINE Words smc_philox(Words x, u32 low, u32 high) {
## In 64-bit lanes a CPU multiplies without shuffling; the upper halves hold junk until the end.
    ${"u32" if gpu else "u64"} a = x.a, b = x.b, c = x.c, d = x.d, first, second;
% for round in range(10):
% if gpu:
    first = 0xD2511F53u * a, second = 0xCD9E8D57u * c;
    u32 first_high${round} = multiply_high32(0xD2511F53u, a), second_high${round} = multiply_high32(0xCD9E8D57u, c);
% else:
    first = (a & 0xFFFFFFFFu) * 0xD2511F53u, second = (c & 0xFFFFFFFFu) * 0xCD9E8D57u;
    u64 first_high${round} = first >> 32, second_high${round} = second >> 32;
% endif
    a = second_high${round} ^ (b ^ (low + ${round * 0x9E3779B9 % 2**32}u)), b = second;
    c = first_high${round} ^ (d ^ (high + ${round * 0xBB67AE85 % 2**32}u)), d = first;
% endfor
    Words result = {(u32)a, (u32)b, (u32)c, (u32)d};
    return result;
}

<% rotations = [(10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)] %>
INLINE Words smc_threefry(Words x, Words key) {
    u32 schedule[5] = {key.a, key.b, key.c, key.d, 0x1BD11BDAu ^ key.a ^ key.b ^ key.c ^ key.d};
% for round in range(21):
% if round % 4 == 0:
% for place, word in enumerate("abcd"):
    x.${word} += schedule[${(round // 4 + place) % 5}] + ${round // 4 if word == "d" else 0};
% endfor
% endif
% if round < 20:
% for (left, right), turn in zip(("ad", "cb") if round % 2 else ("ab", "cd"), rotations[round % 8]):
    x.${left} += x.${right};
    x.${right} = (x.${right} << ${turn} | x.${right} >> ${32 - turn}) ^ x.${left};
% endfor
% endif
% endfor
    return x;
}

INLINE Words smc_block(u64 key, u32 particle, u32 step, u32 purpose, u32 draw) {
    Words counter = {particle, step, purpose, draw};
% if generator == "threefry":
    Words wide_key = {(u32)key, (u32)(key >> 32), 0, 0};
    return smc_threefry(counter, wide_key);
% else:
    return smc_philox(counter, (u32)key, (u32)(key >> 32));
% endif
}

<%! from gpusmc.backends import streams %>
${enumeration(streams.Purpose, "FOR_")}
#define PART(k) ((u32)(k) << ${streams.PART_SHIFT})

// Each member of a batch, and each run of it within an algorithm, has its own key.
INLINE u64 smc_key(u64 seed, u32 member, u32 epoch) {
    Words words = smc_block(seed, member, epoch, FOR_KEY, 0);
    return (u64)words.b << 32 | words.a;
}

// Evenly spaced, and strictly inside (0, 1).
INLINE real smc_open_unit(u32 word) {
% if double:
    return from_bits(to_bits(1.0) | (u64)word << 20) - (1 - ${2.0**-33});
% else:
    return from_bits(to_bits(1.0) | word >> 9) - ${1 - 2.0**-24};
% endif
}

// As above, with 31 bits near zero, where a logarithm makes them count.
INLINE real smc_fine_unit(u32 word) {
% if double:
    return smc_open_unit(word);
% else:
    real u = (real)(int)(word >> 1) * ${2.0**-31} + ${2.0**-32};
    return u < ${1 - 2.0**-24} ? u : ${1 - 2.0**-24};
% endif
}

// Box and Muller. The angle is drawn within one quadrant, and two bits reflect and flip it into the others.
INLINE real smc_normal_pair(u32 for_radius, u32 for_angle, real *second) {
    real radius = smc_sqrt(-2 * smc_log_positive(smc_fine_unit(for_radius)));
    real r = (smc_open_unit(for_angle | 3) - 0.5) * (SMC_PI / 2), square = r * r;
    real sine = (smc_fit_sin(square) * square * r + r) * radius;
    real cosine = smc_fit_cos(square) * square * radius + radius;
    cosine = from_bits(to_bits(cosine) ^ (real_bits)for_angle << ${63 if double else 31});
    *second = for_angle & 2 ? cosine : sine;
    return for_angle & 2 ? sine : cosine;
}

// Owen's scrambling by a hash (Burley, 2020). In reversed bits, each step lets a digit depend only on earlier ones.
INLINE u32 smc_scramble(u32 x, Words secret) {
    x += secret.a;
    x ^= x * (secret.b << 1);
    x *= secret.c | 1;
    x ^= x * 0x9E3779B6u;
    x += secret.d;
    x ^= x * 0xBB67AE86u;
% for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
    x = (x & ${mask}u) << ${shift} | (x >> ${shift} & ${mask}u);
% endfor
    return x << 16 | x >> 16;
}
