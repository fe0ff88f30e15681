## Independent paths of states and observations, from `init` or onward from given states.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%! from gpusmc.filters.simulation import UNSET %>
<%include file="/runs/model.cl"/>
<%compiler:code>
// `between` is the record of the row's first sub-step, and at row 0 the one before that is init's.
ENTRY void simulate_row(GLOBAL real *words, GLOBAL const real *previous, size_t pitch, GLOBAL int *first_invalid, int first, int count,
                        int row, ${compiler.attr.INPUTS}, GLOBAL const real *between, int substeps, Stream *stream) {
    EACH(i, count) {
        smc_where(row, first + i, true);
        ${compiler.state("previous + i", "pitch")}
        ${compiler.params("params + first + i" if batched else "params")}
        ${compiler.row()}
        Rng rng = smc_rng(i);
% if substeps:
        if (row == 0) {
            ${compiler.row("between - 1", "opening")}
            user_init(&s, &p, &opening, &rng);
        } else if (substeps) {
% for word in model.state.words:
% if word.field in model.accumulators.named:
            s.${word.label} = 0;
% endif
% endfor
        }
        for (int substep = 0; substep < substeps; substep++) {
            ${compiler.row("between + substep", "now")}
            user_transition(&s, &p, &now, &rng);
        }
% else:
        if (row == 0) user_init(&s, &p, &d, &rng);
        else if (substeps) user_transition(&s, &p, &d, &rng);
% endif
% if "observe" in model.functions:
% for field in (field for field in model.data.fields if not field.integer):
        for (int k = 0; k < ${field.size}; k++)
            if (isnan(((real *)&d.${field.name})[k])) ((real *)&d.${field.name})[k] = from_bits(${UNSET[precision]}u);
% endfor
        user_observe(&d, &s, &p, &rng);
% endif
        if (rng.invalid & (first_invalid[i] < 0)) first_invalid[i] = row;
${compiler.store("s", model.state, "words + i", "pitch")}\
${compiler.store("d", model.data, f"words + {len(model.state.words)} * pitch + i", "pitch")}\
    }
}
</%compiler:code>

KERNEL void simulate(GLOBAL real *paths, GLOBAL int *first_invalid, GLOBAL const real *starts, GLOBAL const real *params,
                     GLOBAL const real *records, GLOBAL const int *schedule, ${compiler.attr.TABLES},
                     u64 seed, int n, int pitch, int params_pitch, int record_pitch, int first_record, int first_row, int last_row, u32 epoch,
                     int member) {
    size_t row_size = (size_t)pitch * ${len(model.state.words) + len(model.data.words)};
    u64 key = smc_key(seed, member, epoch);
    int first = TEAM * TILE;
    for (int row = first_row; row < last_row; row++) {
        Schedule entry = schedule_at(schedule, row - first_record);
        GLOBAL real *words = paths + (row - first_record) * row_size + first;
        Stream stream;
        open_stream(&stream, key, first, row, FOR_SIMULATION, 0);
        simulate_row(words, row > first_record ? words - row_size : starts + first, pitch, first_invalid + first, first, count_in(TEAM, n), row,
                     params, params_pitch, records + row - first_record, record_pitch, real_tables, int_tables,
                     records + entry.first_substep, entry.substeps, &stream);
    }
}
