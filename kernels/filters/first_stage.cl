## Resampling weights that differ from the particles' own: looking ahead to the next row, or in sorted order.
<%page args="direct"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%namespace name="compiler" file="/runs/compiler.cl"/>
% if kind == "auxiliary":
<%compiler:code>
ENTRY void look_ahead(SHARED real *log_weights, GLOBAL const real *states, size_t stride, ${"GLOBAL const u32 *order, " if sorts else ""}int start,
                      int first, int count, int row, ${compiler.attr.INPUTS}) {
    EACH(i, count) {
        real before = log_weights[i];
        smc_where(row, first + i, before != -INFINITY);
        ${compiler.state("states + (int)order[start + i]" if sorts else "states + start + i", "stride")}
        ${compiler.params()}
        ${compiler.row()}
        real after = before + user_log_lookahead(&s, &p, &d);
        log_weights[i] = before == -INFINITY ? before : after;
    }
}

// A child makes up for the lookahead that its parent was chosen by. `log_mean` is that of the first stage's weights.
ENTRY void undo_lookahead(${particles.arguments()}, real log_mean) {
    EACH(i, count) {
${particles.read_particle("parent" if direct else "own")}\
        real after = before + (log_mean - user_log_lookahead(&s, &p, &d));
        log_weights[i] = before == -INFINITY ? before : after;
    }
}
</%compiler:code>
% endif

INLINE void weigh_first_stage(SHARED Team *team, const Job *job, int tile, int row) {
    int count = count_in(tile, job->n), start = start_of(job, tile);
    GLOBAL const real *log_weights = log_weights_at(job, row - 1), *source = states_at(job, row - 1);
<% chosen = "order[start + LEAST(i, count - 1)]" if sorts else "start + i" %>\
% if sorts:
    GLOBAL const u32 *order = sorted_order(job);
% endif
    EACH(i, PADDED(count)) team->value[i] = log_weights[${chosen}];
% if kind == "auxiliary":
    Inputs inputs = ROW_INPUTS(job, row);
    if (ROW_SCHEDULE(job, row).observed) look_ahead(team->value, source, job->stride, ${"order, " if sorts else ""}start, tile * TILE, count, row, UNPACKED(inputs));
% endif
    summarise_tile(team, job, tile, count, 0, 0, 0);
}

INLINE void end_first_stage(SHARED Team *team, const Job *job, int row) {
    Totals totals = merge_tiles(team, job, 0, 0);
    if (LANE == 0) {
        job->status->first_stage = log_mean_of(job, totals);
        if (!isfinite(totals.peak)) job->status->evidence = report_at(job, row)[REPORT_INCREMENT] = totals.peak;
    }
    if (judge_weights(team, job, row, totals)) plan_draws(team, job, row - 1, job->draws);
% if sorts:
    if (LANE == 0 && totals.peak == INFINITY) job->status->heaviest = sorted_order(job)[job->status->heaviest];
% endif
}
