## Normal draws for a whole tile, made before the model runs. No random word or half of a pair goes to waste, and short
## loops keep a CPU busier than one long chain of dependent operations does.
#define POOL_BATCH 128

INLINE void fill_pool(real *pool, int size, u64 key, int first_particle, int row, u32 purpose) {
    union { u64 pairs[POOL_BATCH / 2]; u32 words[POOL_BATCH]; } bits;
    for (int done = 0; done < size; done += POOL_BATCH) {
        VECTORISED EACH(k, POOL_BATCH / 4) {
            Words words = smc_block(key, first_particle, row, purpose, done + k);
            bits.pairs[k] = (u64)words.a << 32 | words.b;
            bits.pairs[POOL_BATCH / 4 + k] = (u64)words.c << 32 | words.d;
        }
        VECTORISED_WIDELY EACH(k, POOL_BATCH / 2) {
            real second;
            pool[done + k] = smc_normal_pair(bits.words[k], bits.words[POOL_BATCH / 2 + k], &second);
            pool[done + POOL_BATCH / 2 + k] = second;
        }
    }
}
