## Weighted quantiles, found a byte of their bits at a time. Weights are integers that sum to about 2^30, so that the order
## of additions does not matter. A query is one quantile of one column of one member.
<%
    arguments = """GLOBAL real *found, GLOBAL const real *states, GLOBAL const real *log_weights, GLOBAL const Status *status,
        GLOBAL const int *integers, GLOBAL const real *probabilities, u64 offset, u64 weight_offset, u64 found_offset, int count,
        int first_column, int columns, int planes, int n, int stride, int first_particle, int whole"""
%>
#define TOP_SHIFT (8 * (int)sizeof(real) - 8)
#define TOP_BIT (~(~(real_bits)0 >> 1))

// `prefix` has the bytes found so far, and `wanted` the weight still to be passed among the values that share them.
typedef struct {
    GLOBAL const real *words, *log_weights;
    real log_unit, probability;
    bool integer;
    int n, first, wanted;
    real_bits prefix;
} Query;

<%def name="begin(number)">\
    DECLARE_SHARED Team team;
    int number = ${number}, member = number / count / columns, column = first_column + number / count % columns;
    Query query = {states + offset + ((size_t)member * planes + column) * stride, log_weights + weight_offset + (size_t)member * stride,
                   log((real)(1 << 30) / whole) - status[member].log_mean, probabilities[number % count], integers[column] != 0,
                   status[member].failure ? 0 : n, first_particle};
</%def>

// Leaves in team->index the weight that some particles give to each value of the next byte.
INLINE void count_bytes(SHARED Team *team, Query query, int shift, int first, int last) {
    EACH(bin, 256) team->index[bin] = 0;
    SYNC;
    for (int i = first + LANE; i < last; i += LANES) {
        real_bits key = (real_bits)(query.integer ? word_to_int(query.words[i]) : to_order(query.words[i])) ^ TOP_BIT;
        if ((key ^ query.prefix) >> shift >> 8) continue;
        // Dithered, so that weights below one unit still count on average.
        real weight = exp(query.log_weights[i] + query.log_unit), dither = smc_open_unit((query.first + i) * 0x9E3779B9u);
        int units = (int)weight + (weight - (int)weight > dither);
        ${"add_atomically(&team->index[key >> shift & 255], units)" if gpu else "team->index[key >> shift & 255] += units"};
    }
    SYNC;
}

INLINE void choose_byte(SHARED Team *team, Query *query, int shift) {
    if (shift == TOP_SHIFT) {
        int total = 0;
        for (int bin = 0; bin < 256; bin++) total += team->index[bin];
        query->wanted = GREATEST(1, LEAST(total, (int)(query->probability * total)));
    }
    int bin = 0;
    while (bin < 255 && query->wanted > team->index[bin]) query->wanted -= team->index[bin++];
    query->prefix |= (real_bits)bin << shift;
    SYNC;
}

INLINE real answer_to(Query query) {
    signed_bits order = (signed_bits)(query.prefix ^ TOP_BIT);
    return !query.n ? NAN : query.integer ? int_to_word((int)order) : from_order(order);
}

// A team for each query.
KERNEL void quantiles(${arguments}) {
${begin("TEAM")}\
    for (int shift = TOP_SHIFT; shift >= 0; shift -= 8) {
        count_bytes(&team, query, shift, 0, query.n);
        choose_byte(&team, &query, shift);
    }
    if (LANE == 0) found[found_offset + number] = answer_to(query);
}

<% shared = "GLOBAL int *bins, GLOBAL u64 *progress, int shift" %>
// With many particles on a GPU, or over ranks, a team for each `span` of them adds to its query's `bins`, which start at zero.
KERNEL void add_to_bins(${arguments}, ${shared}, int span) {
    int teams = (n - 1) / span + 1, first = TEAM % teams * span;
${begin("TEAM / teams")}\
    if (shift < TOP_SHIFT) query.prefix = progress[2 * number];
    count_bytes(&team, query, shift, first, LEAST(first + span, query.n));
    EACH(bin, 256) if (team.index[bin]) ${"add_atomically(bins + number * 256 + bin, team.index[bin])" if gpu else "bins[number * 256 + bin] += team.index[bin]"};
}

KERNEL void choose_bin(${arguments}, ${shared}) {
${begin("TEAM")}\
    if (shift < TOP_SHIFT) query.prefix = progress[2 * number], query.wanted = progress[2 * number + 1];
    EACH(bin, 256) team.index[bin] = bins[number * 256 + bin], bins[number * 256 + bin] = 0;
    SYNC;
    choose_byte(&team, &query, shift);
    if (LANE == 0) progress[2 * number] = query.prefix, progress[2 * number + 1] = query.wanted, found[found_offset + number] = answer_to(query);
}
