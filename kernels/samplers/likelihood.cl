## The library's loop over rows. What depends only on the parameters leaves it, and is computed once for each particle.
## The last row counts for `last_share` of itself. A model with a State gets its likelihood from filters, and 0 here.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%
    arguments = f"""GLOBAL const real *words, size_t stride, int first, int count, GLOBAL const real *record, size_t record_pitch,
        GLOBAL const int *schedule, int rows, real last_share, {compiler.attr.TABLES}"""
    helpers = max(1, lanes // batch)
    particle = f"min(i % {batch}, count - 1)" if helpers > 1 else "i"
%>
<%compiler:code>
real row_term(int row, int particle, const real *words, size_t stride, const real *record, size_t record_pitch, const int *schedule, ${compiler.attr.TABLES}) {
    smc_where(row, particle, true);
    ${compiler.params("words", "stride")}
    ${compiler.row("record + row")}
    return ${"0" if model.state else "is_observed(schedule, row) ? user_log_likelihood(&p, &d) : 0"};
}

% if across_rows:
ENTRY void score_rows(SHARED real *terms, int particle, ${arguments}) {
    EACH(i, count) terms[i] = (first + i == rows - 1 ? last_share : 1) * row_term(first + i, particle, words, stride, record, record_pitch, schedule, real_tables, int_tables);
}
% else:
ENTRY void sum_rows(${"SHARED" if helpers > 1 else "GLOBAL"} real *sums, size_t pitch, int first_row, ${arguments}) {
    EACH(i, ${lanes if helpers > 1 else "count"}) {
        real sum = 0, lost = 0;
        for (int block = first_row${f" + i / {batch}" * (helpers > 1)}; block < rows; block += ${32 * helpers}) {
            real part = 0;
            for (int row = block; row < min(block + ${32 * helpers}, rows); row += ${helpers})
                part += (row == rows - 1 ? last_share : 1) * row_term(row, first + ${particle}, words + ${particle}, stride, record, record_pitch, schedule, real_tables, int_tables);
            add_compensated(&sum, &lost, part);
        }
        sums[i] = sum;
        sums[pitch + i] = lost;
    }
}
% endif
</%compiler:code>

INLINE void score_likelihood(SHARED Team *team, GLOBAL real *sums, GLOBAL const real *words, size_t stride, int first, int count, GLOBAL const real *records,
                             GLOBAL const int *schedule, size_t record_pitch, int first_row, int rows, real last_share, TABLES) {
% if across_rows:
    EACH(i, count) {
        real sum = 0, lost = 0;
        for (int row = first_row; row < rows; row += TILE) {
            int length = LEAST(TILE, rows - row);
            real part = 0;
            score_rows(team->value, first + i, words + i, stride, row, length, records, record_pitch, schedule, rows, last_share, real_tables, int_tables);
            SUMMING(part) EACH(k, PADDED(length)) part += k < length ? team->value[k] : 0;
            add_compensated(&sum, &lost, part);
        }
        sums[i] = sum;
        sums[stride + i] = lost;
    }
% elif helpers > 1:
    SYNC;
    sum_rows(team->value, LANES, first_row, words, stride, first, count, records, record_pitch, schedule, rows, last_share, real_tables, int_tables);
    SYNC;
    EACH(i, count) {
        real sum = 0, lost = 0;
        for (int part = i; part < 2 * LANES; part += BATCH) add_compensated(&sum, &lost, team->value[part]);
        sums[i] = sum;
        sums[stride + i] = lost;
    }
    SYNC;
% else:
    sum_rows(sums, stride, first_row, words, stride, first, count, records, record_pitch, schedule, rows, last_share, real_tables, int_tables);
% endif
}
