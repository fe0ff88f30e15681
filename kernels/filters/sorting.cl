## Sequential quasi-Monte Carlo (Gerber and Chopin, 2015) resamples particles in their order along a Hilbert curve.
## This is a radix sort by position on that curve. `sorting` holds keys and order, twice over.
<%! from gpusmc.filters import quasi as sizes %>
<%
    digit_bits = sizes.digit_bits(lanes)
    dimensions = min(len(model.state.words), sizes.KEY_BITS)
    bits = sizes.KEY_BITS // dimensions
%>
#define DIGITS ${2**digit_bits}
#define DIGIT(key, pass) ((key) >> (pass) * ${digit_bits} & (DIGITS - 1))

INLINE GLOBAL u32 *keys_before(const Job *job, int pass) { return job->sorting + ((size_t)job->member * 4 + pass % 2 * 2) * job->stride; }
INLINE GLOBAL u32 *sorted_order(const Job *job) { return keys_before(job, ${sizes.KEY_BITS // digit_bits}) + job->stride; }
INLINE GLOBAL int *counts_of(const Job *job) { return job->digit_counts + (size_t)job->member * DIGITS * job->own_tiles; }

INLINE void make_keys(SHARED Team *team, const Job *job, int tile, int row) {
    int count = count_in(tile, job->n), start = tile * TILE, sample = LEAST(job->n, 32);
    size_t stride = job->stride;
    GLOBAL const real *words = states_at(job, row - 1);
    // Every tile takes the same few particles to set each axis's centre and spread.
% for k, word in enumerate(model.state.words[:dimensions]):
    real centre${k} = 0, spread${k} = 1e-30;
    for (int i = 0; i < sample; i++) centre${k} += word_value(words[${k} * stride + i * (job->n / sample)], ${int(word.integer)}) / sample;
    for (int i = 0; i < sample; i++) spread${k} += fabs(word_value(words[${k} * stride + i * (job->n / sample)], ${int(word.integer)}) - centre${k}) / sample;
% endfor
    VECTORISED EACH(i, PADDED(count)) {
        u32 key = 0;
% for k, word in enumerate(model.state.words[:dimensions]):
        real z${k} = word_value(words[${k} * stride + start + i], ${int(word.integer)}) - centre${k};
        z${k} = (0.5 + 0.5 * z${k} / (fabs(z${k}) + 1.5 * spread${k})) * ${2**bits - 1} + 0.5;
        u32 x${k} = (int)(z${k} > 0 ? LEAST(z${k}, ${2**bits - 1}) : 0);
% endfor
% if dimensions == 1:
        key = x0;
% else:
        // Skilling (2004): from the coarsest level down, reflect or exchange the finer bits; then undo the Gray code.
% for level in range(bits - 1, 0, -1):
% for k in range(dimensions):
        {
            u32 exchanged = x${k} >> ${level} & 1 ? 0 : (x0 ^ x${k}) & ${2**level - 1};
            x0 ^= x${k} >> ${level} & 1 ? ${2**level - 1} : exchanged;
            x${k} ^= exchanged;
        }
% endfor
% endfor
% for level in range(bits - 1, -1, -1):
% for k in range(dimensions):
        key = key << 1 | (x${k} >> ${level} & 1);
% endfor
% endfor
% for shift in (1, 2, 4, 8, 16):
        key ^= key >> ${shift};
% endfor
% endif
        team->index[i] = key;
    }
    GLOBAL u32 *keys = keys_before(job, 0) + start;
    EACH(i, PADDED(count)) keys[i] = team->index[i];
    EACH(i, PADDED(count)) keys[stride + i] = start + i;
}

INLINE void count_run(const Job *job, int tile, int pass, int *counts) {
    GLOBAL const u32 *keys = keys_before(job, pass) + tile * TILE;
    int count = count_in(tile, job->n);
    for (int digit = 0; digit < DIGITS; digit++) counts[digit] = 0;
    EACH_IN_RUN(i, count) counts[DIGIT(keys[i], pass)]++;
}

INLINE void count_digits(SHARED Team *team, const Job *job, int tile, int row, int pass) {
    int counts[DIGITS], tiles = job->own_tiles;
    GLOBAL int *totals = counts_of(job) + tile;
    count_run(job, tile, pass, counts);
    for (int digit = 0; digit < DIGITS; digit++) {
        int total = team_count(team, counts[digit]);
        if (LANE == 0) totals[digit * tiles] = total;
    }
}

INLINE void scan_digits(SHARED Team *team, const Job *job, int row) {
    GLOBAL int *counts = counts_of(job);
    int length = DIGITS * job->own_tiles, running = before_run(team, (GLOBAL const u32 *)counts, length);
    EACH_IN_RUN(k, length) {
        int next = running + counts[k];
        counts[k] = running;
        running = next;
    }
}

INLINE void scatter(SHARED Team *team, const Job *job, int tile, int row, int pass) {
    int places[DIGITS], count = count_in(tile, job->n), tiles = job->own_tiles;
    size_t stride = job->stride;
    GLOBAL const int *starts = counts_of(job) + tile;
% if gpu:
    count_run(job, tile, pass, places);
% endif
    for (int digit = 0; digit < DIGITS; digit++) places[digit] = starts[digit * tiles]${" + team_before(team, places[digit])" if gpu else ""};
    GLOBAL const u32 *from = keys_before(job, pass) + tile * TILE;
    GLOBAL u32 *to = keys_before(job, pass + 1);
    EACH_IN_RUN(i, count) {
        int place = places[DIGIT(from[i], pass)]++;
        to[place] = from[i];
        to[stride + place] = from[stride + i];
    }
}
