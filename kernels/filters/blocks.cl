## The block filter's weighting and resampling. A member here is one block of one filter, and holds a copy of that block's words.
## `whole` has the filters' particles at this row. Both tables have a line for each block, which ends in -1s.
<%namespace name="job" file="/population/job.cl"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%
    arguments = f"""{particles.attr.INPUTS}, GLOBAL real *whole, GLOBAL Status *whole_status, GLOBAL const int *block_words,
        GLOBAL const int *block_integers, GLOBAL const int *block_units, u64 whole_offset, int blocks, int most_units"""
%>
<%include file="/runs/model.cl"/>
${job.declare(arguments)}
<%include file="/population/weights.cl" args="is_integer='job->block_integers[job->member % job->blocks * job->planes + column]'"/>
<%include file="/population/resampling.cl"/>

<%compiler:code>
ENTRY void weigh_unit(SHARED real *log_weights, GLOBAL const real *words, size_t stride, int first, int count, int row, int unit,
                      ${compiler.attr.INPUTS}) {
    EACH(i, count) {
        smc_where(row, first + i, true);
        ${compiler.state("words + i", "stride")}
        ${compiler.params()}
        ${compiler.row()}
        log_weights[i] += user_log_likelihood_unit(&s, &p, &d, unit);
    }
}
</%compiler:code>

INLINE GLOBAL Status *filter_status(const Job *job) { return job->whole_status + job->member / job->blocks; }
INLINE bool going(const Job *job, int row) { return !filter_status(job)->failure; }
INLINE GLOBAL real *whole_tile(const Job *job, int tile) {
    return job->whole + job->whole_offset + (size_t)(job->member / job->blocks) * ${len(model.state.words)} * job->stride + tile * TILE;
}

INLINE void weigh_block(SHARED Team *team, const Job *job, int tile, int row) {
    int block = job->member % job->blocks, count = count_in(tile, job->n);
    size_t stride = job->stride;
    GLOBAL const real *whole = whole_tile(job, tile);
    GLOBAL real *own = states_at(job, 0) + tile * TILE;
    for (int plane = 0; plane < job->planes; plane++) {
        int word = job->block_words[block * job->planes + plane];
        VECTORISED EACH(i, PADDED(count)) own[plane * stride + i] = word < 0 ? 0 : whole[word * stride + i];
    }
    EACH(i, PADDED(count)) team->value[i] = 0;
    Inputs inputs = ROW_INPUTS(job, row);
    inputs.params += job->member / job->blocks - job->member;
    for (int k = 0; k < job->most_units && ROW_SCHEDULE(job, row).observed; k++) {
        int unit = job->block_units[block * job->most_units + k];
        if (unit >= 0) weigh_unit(team->value, whole, stride, tile * TILE, count, row, unit, UNPACKED(inputs));
    }
    SYNC;
    summarise_tile(team, job, tile, count, own, stride, job->columns);
}

INLINE void end_block(SHARED Team *team, const Job *job, int row) {
    if (conclude(team, job, row, ROW_SCHEDULE(job, row).observed)) plan_draws(team, job, row, job->draws);
}

// A filter fails with its first block that does.
INLINE bool speaks_for_filter(const Job *job, int row) { return job->member % job->blocks == 0; }
INLINE void pass_on_failure(SHARED Team *team, const Job *job, int row) {
    GLOBAL Status *whole = filter_status(job);
    if (LANE == 0)
        for (int block = 0; block < job->blocks && !whole->failure; block++) {
            whole->failure = job->status[block].failure;
            whole->heaviest = job->status[block].heaviest;
        }
}

INLINE void give_back(SHARED Team *team, const Job *job, int tile, int row) {
    int block = job->member % job->blocks, count = count_in(tile, job->n);
    GLOBAL real *whole = whole_tile(job, tile);
    find_parents(team, job->ends, job->n, tile * TILE, count, job->is_one_tile);
    for (int plane = 0; plane < job->planes; plane++) {
        int word = job->block_words[block * job->planes + plane];
        GLOBAL const real *own = states_at(job, 0) + (size_t)plane * job->stride;
        if (word >= 0) EACH(i, PADDED(count)) whole[(size_t)word * job->stride + i] = own[team->index[i]];
    }
}
${job.entries(arguments, fused=False)}
