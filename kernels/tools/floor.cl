## For the benchmarks: a filter's random numbers and maths alone. Each team takes one tile through every row, and never
## resamples, merges, takes moments or, on a CPU, leaves its cache.
<%namespace name="particles" file="/filters/tile.cl"/>
<%include file="/runs/model.cl"/>
${particles.declare()}
<%include file="/filters/moves.cl"/>
KERNEL void arithmetic(GLOBAL real *sums, GLOBAL real *states, GLOBAL const real *params, GLOBAL const real *records,
                       GLOBAL const int *schedule, GLOBAL const real *real_tables, GLOBAL const int *int_tables,
                       u64 key, int record_pitch, int rows) {
    DECLARE_SHARED Team own;
    SHARED Team *team = &own;
% if gpu:
    GLOBAL real *words = states + (size_t)TEAM * ${len(model.state.words) * pitch};
% else:
    real words[${len(model.state.words) * pitch}] __attribute__((aligned(64)));
% endif
    real sum = 0;
    for (int row = 0; row < rows; row++) {
        Particles t = {words, states, ${pitch}, key, TEAM, TILE, row};
        Inputs inputs = {params, 1, records + row, (size_t)record_pitch, real_tables, int_tables};
        EACH(i, TILE) team->value[i] = 0;
% if substeps:
        Schedule entry = schedule_at(schedule, row);
        Inputs between = inputs;
        between.record = records + entry.first_substep;
        take_substeps(team, t, between, entry.substeps);
        weigh_particles(team, t, inputs, true, 0, 1, 0);
% else:
        take_step(team, t, inputs, true, 0);
% endif
        SUMMING(sum) EACH(i, TILE) sum += smc_exp_moderate(team->value[i] > -40 ? team->value[i] : -40);
    }
    sum = team_sum(team, sum);
    if (LANE == 0) sums[TEAM] = sum;
}
