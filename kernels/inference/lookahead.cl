## One Markov chain, several steps to a round: see gpusmc/inference/lookahead.py. It runs on one team.
<%page args="cloud, moves, evidence"/>
<%namespace name="points" file="/samplers/points.cl"/>
// Tests the `scored` proposals in turn until one is accepted, and then makes `ahead` new ones. `taken` counts the steps.
KERNEL void look_ahead(${cloud}, ${moves}, ${evidence}, GLOBAL real *trace, GLOBAL int *taken, int steps, int scored, int ahead) {
${points.begin()}\
    int done = scored ? *taken : 0;
    for (int k = 0; k < scored && done < steps; k++) {
        Move move = choose_move(arms, matrices, work + (size_t)k * work_planes * PITCH, arm_count, key, first, first_step + done, temperature);
        EACH(i, PADDED(count)) {
            AT(move.proposed, LIKELIHOOD)[i] = evidence[k * evidence_pitch + evidence_offset];
            AT(move.proposed, LIKELIHOOD_LOST)[i] = evidence[k * evidence_pitch + evidence_offset + 1];
        }
        decide(&team, move, count, tallies, -INFINITY);
        store_point(particles, stride, move.current, count);
        KEEP_IN_TRACE(move.current, done);
        done++;
        SYNC;
        if (team.index[0]) scored = 0;
        SYNC;
    }
    if (LANE == 0) *taken = done;
    for (int k = 0; k < ahead; k++) {
        Move move = choose_move(arms, matrices, work + (size_t)k * work_planes * PITCH, arm_count, key, first, first_step + done + k, temperature);
        load_point(move.current, particles, stride, count);
        make_proposals(&team, move, count, real_tables, int_tables);
        store_point(states + spare_offset + k, stride, move.proposed, count);
    }
}
