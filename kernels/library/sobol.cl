## Scrambled Sobol points. The table holds, bit-reversed, the first tile's points for each dimension and then each
## tile's first point; any other point is the exclusive-or of one of each.
<%! from gpusmc.population.sobol import FILTER_DIMENSIONS %>
#define SOBOL_DIMENSIONS ${FILTER_DIMENSIONS}

// A particle has one point in each row. A row of several `parts`, such as sub-steps, deals its dimensions out.
INLINE void use_sobol(Rng *rng, const u32 *table, int tile, int i, int part, int parts) {
    int each = max(SOBOL_DIMENSIONS / parts, 1);
    rng->dimension = part * each;
    rng->last_dimension = min(rng->dimension + each, SOBOL_DIMENSIONS);
    rng->quasi = 1;
    rng->sobol = table + i;
    rng->sobol_tile = table + (TILE + tile) * SOBOL_DIMENSIONS;
}

INLINE u32 smc_sobol(Rng *rng) {
    int dimension = min(rng->dimension, SOBOL_DIMENSIONS - 1);
    Words secret = smc_block(rng->key, dimension, rng->step, FOR_SCRAMBLE, 0);
    return smc_scramble(rng->sobol[dimension * TILE] ^ rng->sobol_tile[dimension], secret);
}
