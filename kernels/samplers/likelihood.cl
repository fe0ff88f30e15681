## The library's loop over rows. A CPU vectorises over the rows, so that terms which depend only on the parameters
## are computed once; with few rows, and on a GPU, particles are side by side instead.
INLINE void score_likelihood(SHARED Team *team, GLOBAL real *words, size_t stride, int count, GLOBAL const real *records,
                             GLOBAL const int *schedule, size_t record_pitch, int rows, TABLES) {
% if gpu or few_rows:
    EACH(i, PADDED(count)) PLANE(words, LIKELIHOOD)[i] = PLANE(words, LIKELIHOOD_LOST)[i] = 0;
% endif
% if few_rows and not gpu:
    for (int row = 0; row < rows; row++) {
        if (!schedule_at(schedule, row).observed) continue;
        Data d = read_record(records + row, record_pitch);
        VECTORISED EACH(i, PADDED(count)) {
            Params p = PARTICLE(words, i);
            team->value[i] = user_log_likelihood(&p, &d);
        }
        EACH(i, PADDED(count)) PLANE(words, LIKELIHOOD)[i] += team->value[i];
    }
% else:
    EACH(i, count) {
        Params p = PARTICLE(words, i);
        real sum = 0, lost = 0;
        for (int first = 0; first < rows; first += ${32 if gpu else "TILE"}) {
            int length = LEAST(${32 if gpu else "TILE"}, rows - first);
            real part = 0;
% if gpu:
            for (int row = first; row < first + length; row++) {
                Data d = read_record(records + row, record_pitch);
                if (${"schedule_at(schedule, row).observed" if gaps else "true"}) part += user_log_likelihood(&p, &d);
            }
% else:
            ${"VECTORISED_WIDELY EACH(k, PADDED_WIDELY(length))" if many_rows else "VECTORISED EACH(k, PADDED(length))"} {
                Data d = read_record(records + first + k, record_pitch);
                team->value[k] = ${"!schedule_at(schedule, LEAST(first + k, rows - 1)).observed ? 0 : " if gaps else ""}user_log_likelihood(&p, &d);
            }
            SUMMING(part) EACH(k, PADDED(length)) part += k < length ? team->value[k] : 0;
% endif
            add_compensated(&sum, &lost, part);
        }
        PLANE(words, LIKELIHOOD)[i] = sum;
        PLANE(words, LIKELIHOOD_LOST)[i] = lost;
    }
% endif
}
