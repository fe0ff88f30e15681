## IBIS between moves: weight by one row after another, until the ESS calls for resampling.
<%namespace name="job" file="/population/job.cl"/>
<%
    arguments = """GLOBAL const real *records, GLOBAL const int *schedule, GLOBAL const real *real_tables,
        GLOBAL const int *int_tables, GLOBAL const int *integers, int record_pitch, int first_record, int side, int spare_plane"""
%>
<%include file="/runs/model.cl"/>
${job.declare(arguments)}
<%include file="/population/weights.cl"/>
<%include file="/samplers/particles.cl"/>

<%namespace name="compiler" file="/runs/compiler.cl"/>
<%compiler:code>
ENTRY void score_row(SHARED real *terms, GLOBAL const real *log_weights, int first, int count, int row, ${compiler.attr.INPUTS}) {
    EACH(i, count) {
        smc_where(row, first + i, log_weights[i] != -INFINITY);
        ${compiler.params("params + i")}
        ${compiler.row()}
        terms[i] = user_log_likelihood(&p, &d);
    }
}
</%compiler:code>

INLINE bool absorbing(const Job *job, int row) { return !job->status->failure && !job->status->resample; }

INLINE void absorb(SHARED Team *team, const Job *job, int tile, int row) {
    int count = count_in(tile, job->n), start = start_of(job, tile);
    size_t stride = job->stride;
    GLOBAL real *words = states_at(job, job->side) + start, *log_weights = log_weights_at(job, 0) + start;
    EACH(i, PADDED(count)) team->value[i] = 0;
    if (ROW_SCHEDULE(job, row).observed)
        score_row(team->value, log_weights, tile * TILE, count, row, words, stride, job->records + (row - job->first_record), job->record_pitch,
                  job->real_tables, job->int_tables);
    real log_mean = job->status->log_mean;
    GLOBAL real *sums = PLANE(words, LIKELIHOOD), *losses = PLANE(words, LIKELIHOOD_LOST), *earlier = PLANE(words, job->spare_plane);
    VECTORISED EACH(i, PADDED(count)) {
        real sum = sums[i], lost = losses[i], before = log_weights[i], term = before == -INFINITY ? 0 : team->value[i];
        add_compensated(&sum, &lost, term);
        sums[i] = sum;
        losses[i] = lost;
        earlier[i] = before - log_mean;
        log_weights[i] = team->value[i] = before - log_mean + term;
    }
    summarise_tile(team, job, tile, count, words, stride, job->columns);
}

INLINE void end_row(SHARED Team *team, const Job *job, int row) { conclude(team, job, row, ROW_SCHEDULE(job, row).observed); }

${job.entries(arguments)}

// Takes the last row's weights back.
KERNEL void retract(GLOBAL real *log_weights, GLOBAL const real *states, u64 offset, int spare_plane, int n, int stride) {
    EACH(i, PADDED(count_in(TEAM, n))) log_weights[TEAM * TILE + i] = PLANE(states + offset, spare_plane)[TEAM * TILE + i];
}
