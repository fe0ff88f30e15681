## A panel: each member filters the rows of its own unit, and stops at that unit's last.
<%! from gpusmc.runs.rows import ENDED, SCHEDULE %>
INLINE void enter_unit(Job *job) {
    size_t unit = (job->first_member + job->member) % job->units;
    job->records += unit * job->unit_pitch;
    job->schedule += unit * job->unit_rows * ${len(SCHEDULE)};
}

INLINE bool within(const Job *job, int row) { return ROW_SCHEDULE(job, row).observed != ${ENDED}; }
INLINE bool just_ended(const Job *job, int row) { return !within(job, row) && within(job, row - 1); }

// So that a unit's last particles are in whichever slot the longest unit ends in.
INLINE void keep_last(SHARED Team *team, const Job *job, int tile, int row) {
    int start = start_of(job, tile), count = count_in(tile, job->n);
    for (size_t word = 0; word < PLANES; word++)
        EACH(i, PADDED(count)) states_at(job, row)[word * job->stride + start + i] = states_at(job, row - 1)[word * job->stride + start + i];
    EACH(i, PADDED(count)) log_weights_at(job, row)[start + i] = log_weights_at(job, row - 1)[start + i];
}
