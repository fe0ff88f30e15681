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
% elif scheme.points == "systematic":
INLINE void count_offspring(SHARED Team *team, const Job *job, int tile, int row) {
    int left = count_in(tile, job->n) - LANE * RUN;
    Run run = {{0}};
    if (left > 0) run = load_global_run((GLOBAL const int *)job->quantised + start_of(job, tile));
    u64 running = 0, lead = (1u << POINT_BITS) - job->status->offset;
    UNROLL for (int k = 0; k < RUN; k++) running += run.each[k] = k < left ? run.each[k] : 0;
    Ruler ruler = ruler_for(job, tile);
    running = scan_count(team, running);
    UNROLL for (int k = 0; k < RUN; k++) run.each[k] = (position_of(ruler, running += run.each[k]) + lead) >> POINT_BITS;
    if (left > 0) store_global_run(job->ends + start_of(job, tile), run);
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
    u64 running = before_run(team, quantised, count);
    int draws = job->status->draws, found = -1;
    EACH_IN_RUN(i, count) {
        running += quantised[i];
        u64 position = position_of(ruler, running);
% if scheme.split:
        wholes += ends[i];
% endif
% if scheme.points == "multinomial":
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

% if gpu:
// As parent_of, with a lane of the warp at each of many places, since each round waits for memory.
INLINE int parent_by_warp(SHARED Team *team, GLOBAL const int *ends, int n, int child) {
    int low = 0;
    while (n > 1) {
        int step_size = (n - 1) / WARP_SIZE + 1, place = IN_WARP * step_size;
        int passed = warp_highest(team, place > 0 && place < n && ends[low + place - 1] <= child ? place : 0);
        low += passed;
        n = LEAST(step_size, n - passed);
    }
    return low;
}
% else:
typedef int Eight __attribute__((vector_size(32), aligned(4), may_alias));
#define GREATER_EIGHT(a, b) (((a) & ((a) > (b))) | ((b) & ~((a) > (b))))
% endif

// Fills team->index with the parents of children first to first + count.
INLINE void find_parents(SHARED Team *team, GLOBAL const int *ends, int n, int first, int count, bool is_one_tile) {
<% search = "parent_by_warp(team, " if gpu else "parent_of(" %>\
    int lowest = 0, highest = n - 1;
    if (!(is_one_tile && ${int(gpu)})) {
        lowest = ${search}ends, n, first);
        // The last parent is seldom far from the first.
        int last = first + count - 1, near = LEAST(n - lowest, 2 * TILE);
        highest = lowest + ${search}ends + lowest, ends[lowest + near - 1] > last ? near : n - lowest, last);
    }
% if gpu:
    // A few heavy parents among very many are found sooner by searching.
    if (is_one_tile || highest - lowest > 8 * TILE) {
        EACH(i, count) team->index[i] = lowest + parent_of(ends + lowest, highest - lowest + 1, first + i);
        return;
    }
    // Each parent that has children marks its first; a running maximum fills the gaps.
    UNROLL for (int k = 0; k < RUN; k++) team->index[LANE + k * LANES] = lowest;
    SYNC;
    for (int parent = lowest + LANE; parent < highest; parent += LANES)
        if (ends[parent] < ends[parent + 1]) team->index[ends[parent] - first] = parent + 1;
    SYNC;
    Run run = load_shared_run(team->index);
    UNROLL for (int k = 1; k < RUN; k++) run.each[k] = GREATEST(run.each[k], run.each[k - 1]);
    int before = scan_highest(team, run.each[RUN - 1]);
    UNROLL for (int k = 0; k < RUN; k++) run.each[k] = GREATEST(run.each[k], before);
    store_shared_run(team->index, run);
    SYNC;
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
