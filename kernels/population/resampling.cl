## From weights to ancestors. `ends[i]` counts the offspring of particles 0 to i. Each tile of offspring then looks
## up its own ancestors, so the work stays even when one particle takes all the weight.
<%include file="/population/plan.cl"/>
% if scheme.split:
<%include file="/population/split.cl"/>
% endif
% if scheme.points == "multinomial":
<%include file="/population/multinomial.cl"/>
% endif

% if scheme.points == "systematic" and not gpu:
// A CPU has vectors of doubles, but none of 128-bit products. The tile's ends are placed exactly, and its particles
// in proportion between them. The slope is rounded up, so that the last one of any weight reaches the end.
INLINE void count_offspring(Team *team, const Job *job, int tile, int row) {
    int count = PADDED(count_in(tile, job->n));
    GLOBAL const u32 *quantised = job->quantised + start_of(job, tile);
    GLOBAL int *ends = job->ends + start_of(job, tile);
    // In the low bits of the double 2^52, an integer sum needs no converting.
    union { u64 bits[TILE]; double values[TILE]; } sums;
    u64 running = (u64)0x433 << 52, lead = (1u << POINT_BITS) - job->status->offset, mass = job->tiles[tile].mass;
    SERIALLY EACH(i, count) sums.bits[i] = running += quantised[i];
    Ruler ruler = ruler_for(job, tile);
    u64 from = position_of(ruler, 0) + lead, to = position_of(ruler, mass) + lead;
    int first = from >> POINT_BITS, most = (to >> POINT_BITS) - first;
    double unit = 1u << POINT_BITS, origin = (i64)1 << 52, part = (double)(i64)(from & ((1u << POINT_BITS) - 1)) / unit;
    double slope = (double)(i64)(to - from) / unit / (double)(i64)GREATEST(mass, 1) * ((origin + 4) / origin);
    VECTORISED EACH(i, count) {
        int reached = (int)((sums.values[i] - origin) * slope + part);
        ends[i] = first + LEAST(reached, most);
    }
}
% else:
INLINE void count_offspring(SHARED Team *team, const Job *job, int tile, int row) {
    int count = count_in(tile, job->n);
    GLOBAL const u32 *quantised = job->quantised + start_of(job, tile);
    GLOBAL int *ends = job->ends + start_of(job, tile);
    int wholes = 0;
% if scheme.split == "pivotal":
    if (LANE == 0) ends[job->tiles[tile].holder] += job->tiles[tile].bonus;
    SYNC;
% endif
% if scheme.split:
    wholes = job->tiles[tile].wholes_before + before_run(team, (GLOBAL const u32 *)ends, count);
% endif
    Ruler ruler = ruler_for(job, tile);
    u64 running = before_run(team, quantised, count), lead = (1u << POINT_BITS) - job->status->offset;
    int draws = job->status->draws, found = -1;
    EACH_IN_RUN(i, count) {
        running += quantised[i];
        u64 position = position_of(ruler, running);
% if scheme.split:
        wholes += ends[i];
% endif
% if scheme.points == "systematic":
        ends[i] = wholes + (int)((position + lead) >> POINT_BITS);
% elif scheme.points == "multinomial":
        found = points_below(job, position, found, draws);
        ends[i] = wholes + found;
% elif scheme.points == "stratified":
        ends[i] = wholes + (int)(position >> POINT_BITS);
        team->index[i] = position >> POINT_BITS;
        team->value[i] = from_bits(position & ((1u << POINT_BITS) - 1));
% else:
        ends[i] = wholes;
% endif
    }
% if scheme.points == "stratified":
    SYNC;
    u64 key = job->key;
    VECTORISED EACH(i, count) ends[i] += offset_from(smc_block(key, team->index[i], row, FOR_STRATUM, 0).a) <= (u32)to_bits(team->value[i]);
% endif
}
% endif

// The first of `n` particles whose offspring reach beyond `child`.
INLINE int parent_of(GLOBAL const int *ends, int n, int child) {
    int low = 0;
    while (n > 1) {
        int step_size = n / 2;
        low += ends[low + step_size - 1] <= child ? step_size : 0;
        n -= step_size;
    }
    return low;
}

% if not gpu:
typedef int Eight __attribute__((vector_size(32), aligned(4), may_alias));
#define GREATER_EIGHT(a, b) (((a) & ((a) > (b))) | ((b) & ~((a) > (b))))
% endif

// Fills team->index with the parents of children first to first + count.
INLINE void find_parents(SHARED Team *team, GLOBAL const int *ends, int n, int first, int count) {
    int lowest = parent_of(ends, n, first), last = first + count - 1, near = LEAST(n - lowest, 2 * TILE);
    // The last parent is seldom far from the first.
    int highest = lowest + parent_of(ends + lowest, ends[lowest + near - 1] > last ? near : n - lowest, last);
% if gpu:
    EACH(i, count) team->index[i] = lowest + parent_of(ends + lowest, highest - lowest + 1, first + i);
% else:
    // Each parent marks its first child, overwriting childless ones; a running maximum fills the gaps.
    int marks[8 + TILE];
    EACH(i, 8 + PADDED(count)) marks[i] = lowest;
    SERIALLY for (i64 parent = lowest; parent < highest; parent++) marks[(i64)ends[parent] + (8 - (i64)first)] = parent + 1;
    Eight greatest = *(Eight *)marks;
    for (int i = 0; i < PADDED(count); i += 8) {
        UNROLL for (int back = 0; back < 8; back++) greatest = GREATER_EIGHT(greatest, *(Eight *)(marks + 8 + i - back));
        *(Eight *)(team->index + i) = greatest;
    }
% endif
}
