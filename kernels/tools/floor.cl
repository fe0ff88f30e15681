## For the benchmarks: a filter's random numbers and maths alone. Each team takes one tile through every row, and never
## resamples, merges, takes moments or, on a CPU, leaves its cache.
<%namespace file="/runs/access.cl" import="store"/>
<%namespace name="passes" file="/filters/passes.cl"/>
<%include file="/runs/model.cl"/>
<%include file="/runs/rows.cl"/>
% if not gpu:
<%include file="/filters/pool.cl"/>
% endif
KERNEL void arithmetic(GLOBAL real *sums, GLOBAL real *states, GLOBAL const real *params, GLOBAL const real *records,
                       GLOBAL const int *schedule, GLOBAL const real *real_tables, GLOBAL const int *int_tables,
                       u64 key, int record_pitch, int rows) {
    DECLARE_SHARED Team own;
    SHARED Team *team = &own;
    enum { pitch = TILE + 16, count = TILE };
% if gpu:
    GLOBAL real *work = states + (size_t)TEAM * ${len(model.state.words)} * pitch;
% else:
    real work[${len(model.state.words)} * pitch] __attribute__((aligned(64)));
% endif
    Params p = read_params(params, 1, real_tables, int_tables);
    int first = TEAM * TILE;
    real sum = 0;
    for (int row = 0; row < rows; row++) {
        Data d = read_record(records + row, record_pitch);
        EACH(i, count) team->value[i] = 0;
        if (row == 0)
            ${"" if model.rejects("init") else "VECTORISED"} EACH(i, count) {
${passes.begin_particle(source="0")}\
                user_init(&s, &p, &d, &rng);
${store("s", model.state, "work[{} * pitch + i]")}\
            }
% if substeps:
        Schedule entry = schedule_at(schedule, row);
        for (int substep = 0; substep < entry.substeps; substep++) {
            Data between = read_record(records + entry.first_substep + substep, record_pitch);
<%passes:each_particle function="transition" substep="substep + 1">\
            user_transition(&s, &p, &between, &rng);
</%passes:each_particle>\
        }
% endif
        {
<%passes:each_particle function="${None if substeps else 'transition'}">\
            ${"" if substeps else "user_transition(&s, &p, &d, &rng);"}
            log_weight = user_log_likelihood(&s, &p, &d);
</%passes:each_particle>\
        }
        SUMMING(sum) EACH(i, count) sum += smc_exp_moderate(team->value[i] > -40 ? team->value[i] : -40);
    }
    sum = team_sum(team, sum);
    if (LANE == 0) sums[TEAM] = sum;
}
