## The start of `propagate`: each child's parent goes to team->index, its log-weight to team->value, and, unless it is
## read `direct`, its state to `work`.
<%page args="direct"/>
    if (resampled) {
        find_parents(team, job->ends, LEAST(job->n - job->first_tile * TILE, job->own_tiles * TILE), first, count);
% if quasi:
        EACH(i, PADDED(count)) team->index[i] = sorted_order(job)[team->index[i]];
% endif
        EACH(i, PADDED(count)) team->value[i] = 0;
    } else {
% if gpu or history or conditional:
        EACH(i, PADDED(count)) team->index[i] = start + i;
% endif
        GLOBAL const real *log_weights = log_weights_at(job, GREATEST(row, 1) - 1) + start;
        real log_mean = job->status->log_mean;
        if (row > 0) EACH(i, PADDED(count)) team->value[i] = log_weights[i] - log_mean;
        else EACH(i, PADDED(count)) team->value[i] = 0;
    }
% if scheme.split == "branching":
    // `draws` is the expected size, and n the room for it; places beyond the actual size get no weight.
    if (resampled || row == 0) {
        int size = row ? job->status->draws : job->draws;
        real share = log((real)job->n / job->draws);
        EACH(i, PADDED(count)) team->value[i] = first + i < size ? share : -INFINITY;
    }
% endif
% if conditional:
    if (row > 0 && first + count == job->n) choose_reference_parent(team, job, row, count - 1);
% endif
% if history:
    EACH(i, count) job->ancestors[slot_of(job, row, job->slots) * stride + start + i] = team->index[i];
% endif
% if not gpu:
    int onward = resampled ? team->index[count - 1] : start + count;  // the next tile's first parent, or near it
    Ahead ahead = {source + onward, target, log_weights_at(job, row) + start, job->quantised + start, job->ends + onward, stride, CARRIED};
% endif
% if distributed:
    // Children of other processes' particles have been delivered already.
    if (resampled)
        EACH(i, count) if (first + i < job->first_local || first + i >= job->last_local) team->index[i] = -1;
    if (resampled && (first < job->first_local || first + count > job->last_local))
        for (int word = 0; word < CARRIED; word++)
            EACH(i, PADDED(count))
                work[word * pitch + i] = team->index[i] < 0 ? target[word * stride + i] : source[word * stride + team->index[i]];
    else
% endif
% if not direct:
    if (resampled)
        for (int word = 0; word < CARRIED; word += 4) {
            GLOBAL const real *planes[4];
            UNROLL for (int k = 0; k < 4; k++) planes[k] = source + (word + k) * stride;
            VECTORISED_BY(4) EACH(i, PADDED(count)) {
                u32 parent = team->index[i];
                UNROLL for (int k = 0; k < 4; k++) if (word + k < CARRIED) work[(word + k) * pitch + i] = planes[k][parent];
            }
        }
    else if (row > 0 || ${int(bool(perturbed))})
        for (int word = 0; word < CARRIED; word++) VECTORISED EACH(i, PADDED(count)) work[word * pitch + i] = source[word * stride + start + i];
% endif
