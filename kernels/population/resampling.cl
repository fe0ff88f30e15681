## From weights to ancestors. `ends[i]` counts the offspring of particles 0 to i. Each tile of offspring then looks
## up its own ancestors, so the work stays even when one particle takes all the weight.
<%include file="/population/plan.cl"/>
% if scheme.split:
<%include file="/population/split.cl"/>
% endif
% if scheme.points == "multinomial":
<%include file="/population/multinomial.cl"/>
% endif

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
    VECTORISED EACH(i, count) ends[i] += offset_from(smc_block(key, team->index[i], row, FOR_POINTS, 0).a) <= (u32)to_bits(team->value[i]);
% endif
}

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

// Fills team->index with the parents of children first to first + count.
INLINE void find_parents(SHARED Team *team, GLOBAL const int *ends, int n, int first, int count) {
    int lowest = parent_of(ends, n, first), highest = parent_of(ends, n, first + count - 1);
% if gpu:
    EACH(i, count) team->index[i] = lowest + parent_of(ends + lowest, highest - lowest + 1, first + i);
% else:
    // Each parent marks its first child, overwriting childless ones; a running maximum fills the gaps.
    EACH(i, PADDED(count)) team->index[i] = 0;
    for (int parent = lowest; parent < highest; parent++) team->index[ends[parent] - first] = parent + 1;
    EACH(i, PADDED(count)) team->index[i] = lowest = GREATEST(lowest, team->index[i]);
% endif
}
