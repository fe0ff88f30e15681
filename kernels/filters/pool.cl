## Normal draws for a whole tile, made before the model runs. No random word or half of a pair goes to waste, and short
## loops keep a CPU busier than one long chain of dependent operations does.
% if gpu:
typedef int Ahead;
% else:
#define POOL_BATCH 128

// Drawing touches no memory, so meanwhile the cache fetches what this tile will write and what the next will read.
typedef struct {
    GLOBAL const real *next_source, *target, *log_weights;
    GLOBAL const u32 *quantised;
    GLOBAL const int *next_ends;
    size_t stride;
    int planes;
} Ahead;

#define PREFETCH(pointer) __builtin_prefetch((const void *)(size_t)(pointer), 0, 2)

INLINE void fetch_ahead(const Ahead *ahead, int from, int to) {
    for (int i = PADDED(from); i < to; i += 64 / sizeof(real)) {
        for (int plane = 0; plane < ahead->planes; plane++) {
            PREFETCH(ahead->next_source + plane * ahead->stride + i);
            PREFETCH(ahead->target + plane * ahead->stride + i);
        }
        PREFETCH(ahead->log_weights + i);
        PREFETCH(ahead->quantised + i);
        PREFETCH(ahead->next_ends + i);
    }
}

// `each` draws for each of `count` particles.
INLINE void fill_pool(real *pool, int each, int count, u64 key, int first_particle, int row, int part, const Ahead *ahead) {
    union { u64 pairs[POOL_BATCH / 2]; u32 words[POOL_BATCH]; } bits;
    for (int done = 0; done < each * count; done += POOL_BATCH) {
        if (ahead) fetch_ahead(ahead, done / each, PADDED((done + POOL_BATCH) / each));
        // Only the counter's last word varies, which takes the first round's products out of the loop.
        VECTORISED_BY(8) EACH(k, POOL_BATCH / 4) {
            Words words = smc_block(key, first_particle, row, FOR_POOL | PART(part), done + k);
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
% endif
