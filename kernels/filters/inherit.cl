## What a tile's particles take from the row before: a parent, a log-weight and a state.
// Each child's parent goes to team->index, and its log-weight to team->value.
INLINE void choose_parents(SHARED Team *team, const Job *job, Particles t, bool resampled) {
    int first = t.number * TILE, start = start_of(job, t.number), count = t.count;
    if (resampled) {
        find_parents(team, job->ends, LEAST(job->n - job->first_tile * TILE, job->own_tiles * TILE), first, count, job->is_one_tile);
% if sorts:
        EACH(i, PADDED(count)) team->index[i] = sorted_order(job)[team->index[i]];
% endif
        EACH(i, PADDED(count)) team->value[i] = 0;
    } else {
% if gpu or history or conditional:
        EACH(i, PADDED(count)) team->index[i] = start + i;
% endif
        GLOBAL const real *log_weights = log_weights_at(job, GREATEST(t.row, 1) - 1) + start;
        real log_mean = job->status->log_mean;
        if (t.row > 0) EACH(i, PADDED(count)) team->value[i] = log_weights[i] - log_mean;
        else EACH(i, PADDED(count)) team->value[i] = 0;
    }
}

% if scheme.split == "branching":
// `draws` is the expected size, and n the room for it; places beyond the actual size get no weight.
INLINE void weigh_places(SHARED Team *team, const Job *job, Particles t) {
    int size = t.row ? job->status->draws : job->draws;
    real share = log((real)job->n / job->draws);
    EACH(i, PADDED(t.count)) team->value[i] = t.number * TILE + i < size ? share : -INFINITY;
}
% endif

% if history:
INLINE void record_parents(SHARED Team *team, const Job *job, Particles t) {
    GLOBAL int *ancestors = job->ancestors + slot_of(job, t.row, job->slots) * t.stride + start_of(job, t.number);
    EACH(i, t.count) ancestors[i] = team->index[i];
}
% endif

INLINE void copy_parents(SHARED Team *team, const Job *job, Particles t, bool resampled) {
    int first = t.number * TILE, start = start_of(job, t.number), count = t.count;
% if distributed:
    // Children of other processes' particles have been delivered already.
    if (resampled && (first < job->first_local || first + count > job->last_local)) {
        GLOBAL const real *delivered = states_at(job, t.row) + start;
        EACH(i, count) if (first + i < job->first_local || first + i >= job->last_local) team->index[i] = -1;
        for (int word = 0; word < CARRIED; word++)
            EACH(i, PADDED(count))
                WORD(t, word, i) = team->index[i] < 0 ? delivered[word * t.stride + i] : t.parents[word * t.stride + team->index[i]];
    } else
% endif
    if (resampled)
        for (int word = 0; word < CARRIED; word += 4) {
            GLOBAL const real *planes[4];
            UNROLL for (int k = 0; k < 4; k++) planes[k] = t.parents + (word + k) * t.stride;
## In vectors this would use hardware gathers, which are slow on many of Intel's cores.
            ${"" if gpu else "SERIALLY "}EACH(i, PADDED(count)) {
                u32 parent = team->index[i];
                UNROLL for (int k = 0; k < 4; k++) if (word + k < CARRIED) WORD(t, word + k, i) = planes[k][parent];
            }
        }
## Perturbed parameters come to row 0 from the last iteration.
    else if (t.row > 0 || ${int(bool(perturbed))})
        for (int word = 0; word < CARRIED; word++) VECTORISED EACH(i, PADDED(count)) WORD(t, word, i) = t.parents[word * t.stride + start + i];
}
