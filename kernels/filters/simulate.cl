## Independent paths of states and observations, from `init` or onward from given states.
<%namespace file="/runs/access.cl" import="load, store"/>
<%include file="/runs/model.cl"/>
<%include file="/runs/rows.cl"/>
<%! from gpusmc.filters.simulation import UNSET %>
<% state_words = len(model.state.words) %>
KERNEL void simulate(GLOBAL real *paths, GLOBAL int *first_invalid, GLOBAL const real *starts, GLOBAL const real *params,
                     GLOBAL const real *records, GLOBAL const int *schedule, GLOBAL const real *real_tables,
                     GLOBAL const int *int_tables, u64 seed, int n, int start_pitch, int params_pitch, int params_step,
                     int record_pitch, int first_record, int first_row, int last_row, u32 epoch) {
    u64 key = smc_key(seed, 0, epoch);
    EACH(j, count_in(TEAM, n)) {
        int i = TEAM * TILE + j;
        Params p = read_params(params + i * params_step, params_pitch, real_tables, int_tables);
        size_t row_size = (size_t)n * ${state_words + len(model.data.words)};
        State s = {0};
        if (first_row > first_record) s = read_state(paths + (first_row - first_record - 1) * row_size + i, n);
        else if (first_row > 0) s = read_state(starts + i, start_pitch);
        for (int row = first_row; row < last_row; row++) {
            Schedule entry = schedule_at(schedule, row - first_record);
            Data d = read_record(records + row - first_record, record_pitch);
            Rng rng = smc_stream(key, i, row, FOR_SIMULATION);
% if substeps:
            Data between = read_record(records + entry.first_substep - (row == 0), record_pitch);
            if (row == 0) user_init(&s, &p, &between, &rng);
% for word in model.state.words:
% if word.field in model.accumulators.named:
            if (row > 0) s.${word.path} = 0;
% endif
% endfor
            for (int substep = 0; substep < entry.substeps; substep++) {
                between = read_record(records + entry.first_substep + substep, record_pitch);
                user_transition(&s, &p, &between, &rng);
            }
% else:
            if (row == 0) user_init(&s, &p, &d, &rng);
            else user_transition(&s, &p, &d, &rng);
% endif
% if "observe" in model.functions:
% for word in model.data.words:
% if not word.integer:
            d.${word.path} = from_bits(${UNSET[precision]}u);
% endif
% endfor
            user_observe(&d, &s, &p, &rng);
% endif
            if (rng.invalid && first_invalid[i] < 0) first_invalid[i] = row;
            GLOBAL real *words = paths + (row - first_record) * row_size + i;
${store("s", model.state, "words[{} * (size_t)n]")}\
${store("d", model.data, "words[{} * (size_t)n]", state_words)}\
        }
    }
}
