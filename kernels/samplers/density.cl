## A static model's log-prior and log-likelihood at given parameters and, with `open_trips`, the gradient of their sum.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%include file="/runs/model.cl"/>
<%
    size = len(model.params.words) if open_trips else 0
    planes = f"GLOBAL real *found, GLOBAL const real *words, GLOBAL real *gradient, size_t stride, int first, int count, GLOBAL u64 *scratch, {compiler.attr.TABLES}"
    taken = "smc_differentiate({}, words, gradient)".format if open_trips else str
%>
<%compiler:code>
real prior_at(const real *words, size_t stride, ${compiler.attr.TABLES}) {
    ${compiler.params("words", "stride")}
    return prior_of(&p);
}

real row_at(const real *words, size_t stride, const real *record, size_t record_pitch, ${compiler.attr.TABLES}) {
    ${compiler.params("words", "stride")}
    ${compiler.row()}
    return user_log_likelihood(&p, &d);
}

ENTRY void add_prior(${planes}) {
    EACH(i, count) {
        smc_where(-1, first + i, true);
        found[i] = ${taken("prior_at(words + i, stride, real_tables, int_tables)")};
    }
}

ENTRY void add_rows(${planes}, GLOBAL const real *records, size_t record_pitch, GLOBAL const int *schedule, int first_row, int last_row) {
    EACH(i, count) {
        real part = 0, sum = found[i], lost = found[stride + i];
        for (int row = first_row; row < last_row; row++) {
            smc_where(row, first + i, true);
            if (is_observed(schedule, row)) part += ${taken("row_at(words + i, stride, records + row, record_pitch, real_tables, int_tables)")};
        }
        add_compensated(&sum, &lost, part);
        found[i] = sum;
        found[stride + i] = lost;
    }
}
</%compiler:code>

#define BLOCK 128
// `scores` has planes for the prior, the likelihood and its rounding error. `sums` has three sets of planes for the gradient:
// a block of rows' own, the total, and the total's rounding error.
KERNEL void density(GLOBAL real *scores, GLOBAL real *sums, GLOBAL const real *words, GLOBAL u64 *scratch, GLOBAL const real *records,
                    GLOBAL const int *schedule, ${compiler.attr.TABLES}, u64 scratch_pitch, int record_pitch, int rows, int stride, int n,
                    int first_team) {
    int first = (first_team + TEAM) * ${batch}, count = LEAST(${batch}, n - first);
    size_t set = (size_t)${size} * stride;
    scores += first, sums += first, words += first, scratch += TEAM * scratch_pitch;
    for (int plane = 0; plane < ${3 * size}; plane++) EACH(i, PADDED(count)) sums[(size_t)plane * stride + i] = 0;
    EACH(i, PADDED(count)) scores[stride + i] = scores[2 * (size_t)stride + i] = 0;
    add_prior(scores, words, sums, stride, first, count, scratch, real_tables, int_tables);
    for (int row = 0; row < rows; row += BLOCK) {
        add_rows(scores + stride, words, sums, stride, first, count, scratch, real_tables, int_tables, records, record_pitch, schedule, row, LEAST(row + BLOCK, rows));
        for (GLOBAL real *part = sums; part < sums + set; part += stride)
            VECTORISED EACH(i, PADDED(count)) {
                real sum = part[set + i], lost = part[2 * set + i];
                add_compensated(&sum, &lost, part[i]);
                part[set + i] = sum, part[2 * set + i] = lost, part[i] = 0;
            }
    }
}
