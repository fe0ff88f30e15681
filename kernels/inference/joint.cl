## The log-density of a whole path and its observations, for each member's parameters. A team takes a member.
<%include file="/runs/model.cl"/>
<%include file="/runs/rows.cl"/>
#define START_PROBES 256
KERNEL void joint_density(GLOBAL real *evidence, GLOBAL int *moved_start, GLOBAL const real *paths, GLOBAL const real *params,
                          GLOBAL const real *records, GLOBAL const int *schedule, GLOBAL const real *real_tables,
                          GLOBAL const int *int_tables, u64 params_offset, u64 other_offset, int params_pitch,
                          int record_pitch, int rows, int members, u64 seed, u32 epoch) {
    DECLARE_SHARED Team team;
    Params p = read_params(params + params_offset + TEAM, params_pitch, real_tables, int_tables);
    real sum = 0, lost = 0;
    EACH(row, rows) {
        Data d = read_record(records + row, record_pitch);
        State s = read_state(paths + ((size_t)row * members + TEAM) * ${len(model.state.words)}, 1);
        State previous = read_state(paths + ((size_t)GREATEST(row - 1, 0) * members + TEAM) * ${len(model.state.words)}, 1);
        real term = row > 0 ? user_log_transition(&s, &previous, &p, &d) : ${"user_log_init(&s, &p, &d)" if "log_init" in model.functions else "0"};
        if (schedule_at(schedule, row).observed) term += user_log_likelihood(&s, &p, &d);
        add_compensated(&sum, &lost, term);
    }
    sum = team_sum(&team, sum);
    lost = team_sum(&team, lost);
    if (LANE == 0) {
        evidence[2 * TEAM] = sum;
        evidence[2 * TEAM + 1] = lost;
    }
% if "log_init" not in model.functions and model.reaches("init") & model.params.named.keys():
    // Leaving the first state's density out is right only if the parameters do not affect it. A discrete draw seldom
    // shows that they do, so many are compared, and new ones at every step.
    Params other = read_params(params + other_offset + TEAM, params_pitch, real_tables, int_tables);
    Data d = read_record(records, record_pitch);
    u64 key = smc_key(seed, TEAM, epoch), differing = 0;
    EACH(i, params_offset == other_offset ? 0 : START_PROBES) {
        Rng rng = smc_stream(key, i, 0, FOR_START_PROBE), same = rng;
        State first = {0}, second = {0};
        user_init(&first, &p, &d, &rng);
        user_init(&second, &other, &d, &same);
        differing += ${" || ".join(f"first.{word.path} != second.{word.path}" for word in model.state.words)};
    }
    differing = team_count(&team, differing);
    if (LANE == 0 && differing) moved_start[TEAM] = 1;
% endif
}
