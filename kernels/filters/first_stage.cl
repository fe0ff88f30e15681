## Resampling weights that differ from the particles' own: looking ahead to the next row, or in sorted order.
<%page args="direct"/>
<%namespace name="particles" file="/filters/tile.cl"/>
INLINE void weigh_first_stage(SHARED Team *team, const Job *job, int tile, int row) {
    int count = count_in(tile, job->n), start = start_of(job, tile);
    GLOBAL const real *log_weights = log_weights_at(job, row - 1), *source = states_at(job, row - 1);
<% chosen = "order[start + LEAST(i, count - 1)]" if quasi else "start + i" %>\
% if quasi:
    GLOBAL const u32 *order = sorted_order(job);
% endif
    EACH(i, PADDED(count)) team->value[i] = log_weights[${chosen}];
% if kind == "auxiliary":
    Params p = MEMBER_PARAMS(job);
    Data d = ROW_RECORD(job, row);
    size_t stride = job->stride;
    if (ROW_SCHEDULE(job, row).observed)
        VECTORISED EACH(i, PADDED(count)) {
            State s = read_state(source + (${chosen}), stride);
            real log_weight = team->value[i] + user_log_lookahead(&s, &p, &d);
            team->value[i] = team->value[i] == -INFINITY ? -INFINITY : log_weight;
        }
% endif
    real total;
    summarise_weights(team, job, tile, count, &total);
}

INLINE void end_first_stage(SHARED Team *team, const Job *job, int row) {
    Totals totals = merge_weights(team, job);
    if (LANE == 0) {
        job->status->first_stage = totals.log_mean;
        if (!isfinite(totals.peak)) job->status->evidence = report_at(job, row)[REPORT_INCREMENT] = totals.peak;
    }
    if (judge_weights(team, job, row, totals)) plan_draws(team, job, row - 1, job->draws);
% if quasi:
    if (LANE == 0 && totals.peak == INFINITY) job->status->heaviest = sorted_order(job)[job->status->heaviest];
% endif
}

% if kind == "auxiliary":
// A child makes up for the lookahead that its parent was chosen by. `log_mean` is that of the first stage's weights.
INLINE void undo_lookahead(SHARED Team *team, Particles t, Params p, Data d, real log_mean) {
    VECTORISED EACH(i, PADDED(t.count)) {
${particles.read_particle("parent" if direct else "own")}\
        real before = team->value[i], after = before + (log_mean - user_log_lookahead(&s, &p, &d));
        team->value[i] = before == -INFINITY ? before : after;
    }
}
% endif
