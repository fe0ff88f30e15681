## The random numbers of one team for one purpose. A CPU makes them in batches, which its vectors take in turn: no word
## or half of a pair goes to waste, and short loops keep it busier than one long chain of dependent operations does.
<%! from gpusmc.backends.streams import POOL_SHIFT %>
#define POOL_SIZE 128

// Drawing touches no memory, so meanwhile the cache fetches what this tile will write and what the next will read.
typedef struct {
    GLOBAL const real *next_source, *target, *log_weights;
    GLOBAL const u32 *quantised;
    GLOBAL const int *next_ends;
    size_t stride;
    int planes, fetched;
} Ahead;

typedef struct {
% if vectors:
    real normals[POOL_SIZE] __attribute__((aligned(64)));
    union { u64 pairs[POOL_SIZE / 2]; u32 each[POOL_SIZE]; } words;
    int normals_taken, words_taken;
    u32 blocks;
    Ahead *ahead;
% endif
    u64 key;
    u32 first, step, purpose;
} Stream;

// `first` is the team's first particle.
INLINE void open_stream(Stream *stream, u64 key, u32 first, u32 step_number, u32 purpose, Ahead *ahead) {
    stream->key = key, stream->first = first, stream->step = step_number, stream->purpose = purpose;
% if vectors:
    stream->normals_taken = stream->words_taken = POOL_SIZE, stream->blocks = 0, stream->ahead = ahead;
% endif
}

% if vectors:
#define PREFETCH(pointer) __builtin_prefetch((const void *)(size_t)(pointer), 0, 2)

// A model of many draws stays long at one `position`, so only a few lines are fetched at a time.
INLINE void fetch_ahead(Ahead *ahead, int position) {
    int last = LEAST(position + POOL_SIZE / 4, TILE), i = ahead->fetched;
    for (; i < last; i += 64 / sizeof(real)) {
        for (int plane = 0; plane < ahead->planes; plane++) {
            PREFETCH(ahead->next_source + plane * ahead->stride + i);
            PREFETCH(ahead->target + plane * ahead->stride + i);
        }
        PREFETCH(ahead->log_weights + i);
        PREFETCH(ahead->quantised + i);
        PREFETCH(ahead->next_ends + i);
    }
    ahead->fetched = i;
}

INLINE void draw_pairs(Stream *stream, u64 *pairs) {
    u64 key = stream->key;
    u32 first = stream->first, step_number = stream->step, purpose = stream->purpose | 1 << ${POOL_SHIFT}, done = stream->blocks;
#if ${int(generator == "philox")} && defined(__AVX2__) && !defined(__clang__)
    // smc_philox, by hand: GCC turns its products into shifts and sums, which take two and a half times as long.
    typedef u64 Four __attribute__((vector_size(32), aligned(8)));
    typedef int Eight __attribute__((vector_size(32)));
    Four zero = {0}, lanes = {0, 1, 2, 3};
    for (u32 k = 0; k < POOL_SIZE / 4; k += 4) {
        Four a = zero + first, b = zero + step_number, c = zero + purpose, d = lanes + (done + k);
        UNROLL for (u32 turn = 0; turn < 10; turn++) {
            Four left = (Four)__builtin_ia32_pmuludq256((Eight)a, (Eight)(zero + 0xD2511F53u));
            Four right = (Four)__builtin_ia32_pmuludq256((Eight)c, (Eight)(zero + 0xCD9E8D57u));
            a = right >> 32 ^ b ^ ((u32)key + turn * 0x9E3779B9u), b = right;
            c = left >> 32 ^ d ^ ((u32)(key >> 32) + turn * 0xBB67AE85u), d = left;
        }
        *(Four *)(pairs + k) = a << 32 | (b & 0xFFFFFFFFu);
        *(Four *)(pairs + POOL_SIZE / 4 + k) = c << 32 | (d & 0xFFFFFFFFu);
    }
#else
    // Only the counter's last word varies, which takes the first round's products out of the loop.
    VECTORISED_BY(8) EACH(k, POOL_SIZE / 4) {
        Words words = smc_block(key, first, step_number, purpose, done + k);
        pairs[k] = (u64)words.a << 32 | words.b;
        pairs[POOL_SIZE / 4 + k] = (u64)words.c << 32 | words.d;
    }
#endif
    stream->blocks = done + POOL_SIZE / 4;
}

APART void refill_words(Stream *stream) {
    draw_pairs(stream, stream->words.pairs);
    stream->words_taken = 0;
}

APART void refill_normals(Stream *stream, int position) {
    union { u64 pairs[POOL_SIZE / 2]; u32 words[POOL_SIZE]; } bits;
    if (stream->ahead) fetch_ahead(stream->ahead, position);
    draw_pairs(stream, bits.pairs);
    VECTORISED_WIDELY EACH(k, POOL_SIZE / 2) {
        real second;
        stream->normals[k] = smc_normal_pair(bits.words[k], bits.words[POOL_SIZE / 2 + k], &second);
        stream->normals[POOL_SIZE / 2 + k] = second;
    }
    stream->normals_taken = 0;
}

INLINE vector_u32 pooled_word(Stream *stream, int position) {
    if (__builtin_expect(stream->words_taken == POOL_SIZE, 0)) refill_words(stream);
    return LOAD(u32, stream->words.each + (stream->words_taken += VECTOR_LANES) - VECTOR_LANES);
}

<% kind = "f64" if double else "f32" %>\
INLINE vector_${kind} pooled_normal(Stream *stream, int position) {
    if (__builtin_expect(stream->normals_taken == POOL_SIZE, 0)) refill_normals(stream, position);
    return LOAD(${kind}, stream->normals + (stream->normals_taken += VECTOR_LANES) - VECTOR_LANES);
}
% endif
