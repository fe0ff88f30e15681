## A model's source of random numbers. A GPU gives each particle its own counter; a CPU's vectors draw from their tile's pool,
## unless two runs' draws must stay in step.
// Once inlined, the buffering is resolved by the compiler and costs nothing.
typedef struct {
    u64 key;
    u32 particle, step, purpose, draw;
    Words words;
    int words_left;
    bool has_spare;
    real spare;
    bool invalid;  // a draw was given impossible parameters
    bool quasi;
    const u32 *sobol, *sobol_tile;
    int dimension, last_dimension;
    real score;  // the derivative of the log-density of those draws that cannot follow the parameters
} Rng;

// For particle i of the entry's `stream`.
INLINE Rng smc_rng(int i) {
    Rng rng = {smc_stream_key(), smc_stream_first() + i, smc_stream_step(), smc_stream_purpose()};
    return rng;
}

% if quasi:
<%include file="/library/sobol.cl"/>
% endif

INLINE u32 smc_pseudo_word(Rng *rng) {
% if pooled:
    return smc_pooled_word();
% else:
    if (rng->words_left == 0) rng->words = smc_block(rng->key, rng->particle, rng->step, rng->purpose, rng->draw++);
    Words rest = {rng->words.b, rng->words.c, rng->words.d, 0};
    u32 word = rng->words.a;
    rng->words = rest;
    rng->words_left = (rng->words_left + 3) & 3;
    return word;
% endif
}

INLINE u32 smc_word(Rng *rng) {
% if quasi:
    if (rng->quasi) {
        u32 point = smc_sobol(rng);
        return rng->dimension++ < rng->last_dimension ? point : smc_pseudo_word(rng);
    }
% endif
    return smc_pseudo_word(rng);
}

// Two words for an attempt of a rejection sampler. On a GPU they bypass the buffer, whose state then stays a constant.
INLINE Words smc_attempt(Rng *rng) {
% if pooled:
    Words words = {smc_pooled_word(), smc_pooled_word()};
    return words;
% else:
    return smc_block(rng->key, rng->particle, rng->step, rng->purpose, rng->draw++);
% endif
}

// A normal and a uniform, likewise.
INLINE real smc_normal_attempt(Rng *rng, real *uniform) {
% if pooled:
    *uniform = smc_open_unit(smc_pooled_word());
    return smc_pooled_normal();
% else:
    Words words = smc_attempt(rng);
    real second;
    *uniform = smc_open_unit(words.c);
    return smc_normal_pair(words.a, words.b, &second);
% endif
}

INLINE real smc_uniform(Rng *rng) {
% if double and not quasi:
    u64 high = smc_word(rng), low = smc_word(rng);
    return from_bits(to_bits(1.0) | high << 20 | low >> 12) - ${1 - 2.0**-53};
% else:
    return smc_open_unit(smc_word(rng));
% endif
}

INLINE real smc_exponential(Rng *rng) {
    return -smc_log_positive(${"smc_uniform(rng)" if double else "smc_fine_unit(smc_word(rng))"});
}

INLINE real smc_normal(Rng *rng) {
% if quasi:
    if (rng->quasi) return smc_central_quantile(smc_uniform(rng));
% endif
% if pooled:
    return smc_pooled_normal();
% else:
    real normal = rng->spare;
    if (!rng->has_spare) normal = smc_normal_pair(smc_word(rng), smc_word(rng), &rng->spare);
    rng->has_spare = !rng->has_spare;
    return normal;
% endif
}

// A draw with impossible parameters is NaN, and the engine reports its particle.
INLINE real smc_checked(Rng *rng, bool valid, real value) {
    rng->invalid |= !valid;
    return valid ? value : NAN;
}

INLINE void smc_note_draw(Rng *rng, real log_density) {
% if tangents:
    rng->score += smc_tangent(log_density);
% endif
}

INLINE bool smc_positive(real x) { return (x > 0) & (x < INFINITY); }
INLINE bool smc_located(real location, real scale) { return isfinite(location) & smc_positive(scale); }
