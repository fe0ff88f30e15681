## The library's loop over rows. What depends only on the parameters leaves it, and is computed once for each particle.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<% arguments = f"GLOBAL const real *words, size_t stride, int first, int count, GLOBAL const real *record, size_t record_pitch, GLOBAL const int *schedule, {compiler.attr.TABLES}" %>
<%compiler:code>
real row_term(int row, int particle, const real *words, size_t stride, const real *record, size_t record_pitch, const int *schedule, ${compiler.attr.TABLES}) {
    smc_where(row, particle, true);
    ${compiler.params("words", "stride")}
    ${compiler.row("record + row")}
    return is_observed(schedule, row) ? user_log_likelihood(&p, &d) : 0;
}

% if across_rows:
ENTRY void score_rows(SHARED real *terms, int particle, ${arguments}) {
    EACH(i, count) terms[i] = row_term(first + i, particle, words, stride, record, record_pitch, schedule, real_tables, int_tables);
}
% else:
ENTRY void sum_rows(GLOBAL real *sums, int rows, ${arguments}) {
    EACH(i, count) {
        real sum = 0, lost = 0;
        for (int block = 0; block < rows; block += 32) {
            real part = 0;
            for (int row = block; row < min(block + 32, rows); row++)
                part += row_term(row, first + i, words + i, stride, record, record_pitch, schedule, real_tables, int_tables);
            add_compensated(&sum, &lost, part);
        }
        sums[i] = sum;
        sums[stride + i] = lost;
    }
}
% endif
</%compiler:code>

INLINE void score_likelihood(SHARED Team *team, GLOBAL real *words, size_t stride, int first, int count, GLOBAL const real *records,
                             GLOBAL const int *schedule, size_t record_pitch, int rows, TABLES) {
% if across_rows:
    EACH(i, count) {
        real sum = 0, lost = 0;
        for (int row = 0; row < rows; row += TILE) {
            int length = LEAST(TILE, rows - row);
            real part = 0;
            score_rows(team->value, first + i, words + i, stride, row, length, records, record_pitch, schedule, real_tables, int_tables);
            SUMMING(part) EACH(k, PADDED(length)) part += k < length ? team->value[k] : 0;
            add_compensated(&sum, &lost, part);
        }
        PLANE(words, LIKELIHOOD)[i] = sum;
        PLANE(words, LIKELIHOOD_LOST)[i] = lost;
    }
% else:
    sum_rows(PLANE(words, LIKELIHOOD), rows, words, stride, first, count, records, record_pitch, schedule, real_tables, int_tables);
% endif
}
