## Conditional SMC (Andrieu, Doucet and Holenstein, 2010): the last particle follows a given path.
INLINE GLOBAL const real *reference_at(const Job *job, int row) {
    return job->reference + ((size_t)row * job->members + job->member) * ${len(model.state.words)};
}

% if conditional == "ancestor":
<%include file="/smoothers/backward_kernel.cl"/>
% endif

INLINE void choose_reference_parent(SHARED Team *team, const Job *job, Inputs inputs, int row, int place) {
    int parent = job->n - 1;
% if conditional == "ancestor":
    // Lindsten, Jordan and Schön (2014): the path may change its past.
    Backward backward = {states_at(job, row - 1), log_weights_at(job, row - 1), (size_t)job->stride, job->n, row, reference_at(job, row), 1, inputs};
    Words words = smc_block(job->key, 0, row, FOR_REFERENCE_PARENT, 0);
    real highest;
    parent = draw_backward(team, &backward, smc_open_unit(words.a), &highest);
    SYNC;
    EACH(i, PADDED(place + 1)) team->value[i] = i == place && highest == INFINITY ? NAN : 0;
% endif
    if (place % LANES == LANE) team->index[place] = parent;
}

INLINE bool holds_reference(const Job *job, Particles t) { return t.number * TILE + t.count == job->n; }

INLINE void place_reference(const Job *job, Particles t) {
    if ((t.count - 1) % LANES == LANE)
        for (int word = 0; word < ${len(model.state.words)}; word++) WORD(t, word, t.count - 1) = reference_at(job, t.row)[word];
}
