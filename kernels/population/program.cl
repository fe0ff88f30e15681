## Operations on a population that need no model: reweighting, resampling, covariances and quantiles.
## The particles are in slot `side`, and their log-weights in slot `weight_side`.
<%namespace name="job" file="/population/job.cl"/>
<%
    arguments = """GLOBAL const int *integers, GLOBAL real *target, real gain, real centre,
        real lowest, int plane, int mode, int side, int weight_side, int target_side, int target_stride,
        int first_local, int last_local"""
%>
<%include file="/library/engine.cl"/>
${job.declare(arguments)}
<%include file="/population/weights.cl"/>
<%include file="/population/resampling.cl"/>

<%! from gpusmc.population.records import Weighing %>
${enumeration(Weighing)}

INLINE void weigh_with(SHARED Team *team, const Job *job, int tile, bool keep) {
    int count = count_in(tile, job->n), start = start_of(job, tile), mode = job->mode;
    GLOBAL real *log_weights = log_weights_at(job, job->weight_side) + start;
    GLOBAL const real *words = states_at(job, job->side) + start;
    if (mode == AS_THEY_ARE) {
        EACH(i, PADDED(count)) team->value[i] = log_weights[i];
    } else {
        // A plane of log-likelihoods is followed by one of their rounding errors.
        GLOBAL const real *high = words + (size_t)job->plane * job->stride, *low = high + job->stride;
        real gain = job->gain, log_mean = job->status->log_mean;
        real centre = job->centre, lowest = mode == ABOVE_LOWEST ? job->lowest : -INFINITY;
        VECTORISED EACH(i, PADDED(count)) {
            real before = log_weights[i], after = before - log_mean + gain * (high[i] - centre + low[i]);
            team->value[i] = (before == -INFINITY) | (high[i] <= lowest) ? -INFINITY : after;
        }
        if (keep) EACH(i, PADDED(count)) log_weights[i] = team->value[i];
    }
    summarise_tile(team, job, tile, count, words, job->stride, keep * job->columns);
}

INLINE void weigh(SHARED Team *team, const Job *job, int tile, int row) { weigh_with(team, job, tile, true); }
INLINE void try_weights(SHARED Team *team, const Job *job, int tile, int row) { weigh_with(team, job, tile, false); }
INLINE void end_stage(SHARED Team *team, const Job *job, int row) { conclude(team, job, row, true); }

INLINE void plan(SHARED Team *team, const Job *job, int row) {
    merge_tiles(team, job, 0, 0);
    plan_draws(team, job, row, job->draws);
}

INLINE void level_weights(SHARED Team *team, const Job *job, int tile, int row) {
    EACH(i, PADDED(count_in(tile, job->n))) log_weights_at(job, job->target_side)[start_of(job, tile) + i] = 0;
    if (tile == job->first_tile && LANE == 0) {
        job->status->log_mean = 0;
        job->status->resample = 0;
    }
}

// Children go to `target`; the parents of those from other processes have delivered them already.
INLINE void gather(SHARED Team *team, const Job *job, int tile, int row) {
    int own = LEAST(job->n - job->first_tile * TILE, job->own_tiles * TILE);
    if (job->target == job->states) level_weights(team, job, tile, row);
    for (; tile * TILE < job->draws; tile += job->own_tiles) {
        int first = tile * TILE, count = count_in(tile, job->draws);
        GLOBAL real *target = job->target + slot_of(job, job->target_side, 2) * job->planes * job->target_stride + start_of(job, tile);
        find_parents(team, job->ends, own, first, count, job->is_one_tile);
        for (int word = 0; word < job->planes; word++) {
            GLOBAL const real *source = states_at(job, job->side) + (size_t)word * job->stride;
            EACH(i, PADDED(count))
                if (first + i >= job->draws || (first + i >= job->first_local && first + i < job->last_local))
                    target[(size_t)word * job->target_stride + i] = source[team->index[i]];
        }
        if (job->draws <= job->n) break;
        SYNC;
    }
}

${job.entries(arguments, fused=False)}
<%include file="/population/statistics.cl"/>
<%include file="/population/quantiles.cl"/>
<%include file="/population/transfer.cl"/>
