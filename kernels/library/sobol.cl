## Scrambled Sobol points. The table holds, bit-reversed, the first tile's points for each dimension and then each
## tile's first point; any other point is the exclusive-or of one of each.
<%! from gpusmc.population.sobol import FILTER_DIMENSIONS %>
#define SOBOL_DIMENSIONS ${FILTER_DIMENSIONS}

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

// A particle has one point in each row. A row of several `parts`, such as sub-steps, deals its dimensions out.
INLINE void use_sobol(Rng *rng, GLOBAL const u32 *table, int tile, int i, int part, int parts) {
    int each = GREATEST(SOBOL_DIMENSIONS / parts, 1);
    rng->dimension = part * each;
    rng->last_dimension = LEAST(rng->dimension + each, SOBOL_DIMENSIONS);
    rng->quasi = 1;
    rng->sobol = table + i;
    rng->sobol_tile = table + (TILE + tile) * SOBOL_DIMENSIONS;
}

INLINE u32 smc_sobol(Rng *rng) {
    int dimension = rng->dimension++;
    Words secret = smc_block(rng->key, dimension, rng->step, FOR_SCRAMBLE, 0);
    return smc_scramble(rng->sobol[dimension * TILE] ^ rng->sobol_tile[dimension], secret);
}
