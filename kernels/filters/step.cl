## One row for one tile: gather the ancestors, propagate, weight, and leave the tile's sums.
## Each option is a function in a file of its own, and `propagate` is the only place where they meet.
<%page args="direct"/>
// Stores the tile, and leaves its sums for end_row.
INLINE void finish_tile(SHARED Team *team, const Job *job, Particles t) {
    int start = start_of(job, t.number), count = t.count;
    GLOBAL real *log_weights = log_weights_at(job, t.row) + start;
    VECTORISED EACH(i, PADDED(count)) log_weights[i] = team->value[i];
% if not gpu:
    GLOBAL real *target = states_at(job, t.row) + start;
    for (int word = 0; word < PLANES; word++) VECTORISED EACH(i, PADDED(count)) target[word * t.stride + i] = WORD(t, word, i);
% endif
    summarise_tile(team, job, t.number, count, t.words, ${"t.stride" if gpu else pitch}, job->columns);
}

INLINE void take_row(SHARED Team *team, const Job *job, Particles t, Inputs inputs, Schedule schedule, Ahead *ahead) {
% if substeps:
    Inputs between = ROW_INPUTS(job, job->first_record + schedule.first_substep);
    take_substeps(team, t, between, schedule.substeps);
% else:
% if repeats:
    if (t.row > 0 && !schedule.substeps) ${"{}" if unweighted else "weigh_particles(team, t, inputs, schedule.observed, 0, 1, 0);"}
    else
% endif
    take_step(team, t, inputs, schedule.observed, ahead);
% endif
% if conditional:
    if (holds_reference(job, t)) place_reference(job, t);
% endif
% if (substeps or conditional) and not unweighted:
    weigh_particles(team, t, inputs, schedule.observed, 0, 1, 0);
% endif
}

INLINE void propagate(SHARED Team *team, const Job *job, int tile, int row) {
    int start = start_of(job, tile);
% if gpu:
    GLOBAL real *words = states_at(job, row) + start;
% else:
    real words[${layout.planes * pitch}] __attribute__((aligned(64)));
% endif
    Particles t = {words, states_at(job, GREATEST(row, 1) - 1), (size_t)job->stride, job->key, tile, count_in(tile, job->n), row, 0${", job->sobol" if quasi else ""}};
    Schedule schedule = ROW_SCHEDULE(job, row);
    Inputs inputs = ROW_INPUTS(job, row);
    bool resampled = row > 0 && job->status->resample;

    choose_parents(team, job, t, resampled);
% if scheme.split == "branching":
    if (resampled || row == 0) weigh_places(team, job, t);
% endif
% if conditional:
    if (row > 0 && holds_reference(job, t)) choose_reference_parent(team, job, inputs, row, t.count - 1);
% endif
% if history:
    record_parents(team, job, t);
% endif
% if not gpu:
    int onward = resampled ? team->index[t.count - 1] : start + t.count;  // the next tile's first parent, or near it
    Ahead ahead = {t.parents + onward, states_at(job, row) + start, log_weights_at(job, row) + start, job->quantised + start,
                   job->ends + onward, t.stride, CARRIED, 0};
% endif
% if not direct:
    copy_parents(team, job, t, resampled);
% endif
% if kind == "auxiliary":
    if (resampled && schedule.observed) undo_lookahead(TILE_OF(team, t), UNPACKED(inputs), job->status->first_stage - job->status->log_mean);
% endif
% if perturbed:
    perturb(team, t, inputs, job->perturbations + (row > 0) * ${len(perturbed)});
% endif
% if tangents:
    // The row is taken once for each parameter, from the same states and with the same random numbers.
    for (t.direction = 0; t.direction < ${len(scored)}; t.direction++) {
        rewind_row(team, t);
        take_row(team, job, t, inputs, schedule, 0);
    }
% else:
    take_row(team, job, t, inputs, schedule, ${"0" if gpu else "&ahead"});
% endif
% if monitors:
    take_monitors(team, t, inputs);
% endif
    finish_tile(team, job, t);
}

INLINE void end_row(SHARED Team *team, const Job *job, int row) {
    bool resample = conclude(team, job, row, ROW_SCHEDULE(job, row).observed);
% if not two_stage:
    if (resample) plan_draws(team, job, row, job->draws);
% endif
}
