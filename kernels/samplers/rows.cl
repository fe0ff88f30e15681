## For each draw of a static model's parameters and each row: its log-likelihood or, if `observing`, a draw of its data.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%include file="/runs/model.cl"/>
<%compiler:code>
ENTRY void one_row(GLOBAL real *found, GLOBAL int *first_invalid, GLOBAL const int *schedule, int first, int count, int row, ${compiler.attr.INPUTS}, Stream *stream) {
    EACH(i, count) {
        smc_where(row, first + i, true);
        ${compiler.params("params + i")}
        ${compiler.row()}
% if observing:
        Rng rng = smc_rng(i);
        user_observe(&d, &p, &rng);
        if (rng.invalid & (first_invalid[i] < 0)) first_invalid[i] = row;
${compiler.store("d", model.data, "found + i", "params_pitch")}\
% else:
        found[i] = is_observed(schedule, row) ? user_log_likelihood(&p, &d) : 0;
% endif
    }
}
</%compiler:code>

KERNEL void each_row(GLOBAL real *found, GLOBAL int *first_invalid, GLOBAL const real *words, GLOBAL const real *records, GLOBAL const int *schedule,
                     ${compiler.attr.TABLES}, u64 seed, int record_pitch, int stride, int n, int first_row, int last_row, u32 epoch) {
    int first = TEAM * ${batch};
    for (int row = first_row; row < last_row; row++) {
        Stream stream;
        open_stream(&stream, smc_key(seed, 0, epoch), first, row, FOR_PREDICTION, 0);
        one_row(found + (size_t)row * ${len(model.data.words) if observing else 1} * stride + first, first_invalid + first, schedule, first, LEAST(${batch}, n - first), row,
                words + first, stride, records + row, record_pitch, real_tables, int_tables, &stream);
    }
}
