## The gradient for fitting the nested logistic proposal to equally weighted particles, as each team's sums.
<%page args="cloud"/>
KERNEL void logistic_gradient(${cloud}, GLOBAL const real *coefficients, GLOBAL real *sums) {
    DECLARE_SHARED Team team;
    int count = count_in(TEAM, n);
    GLOBAL const real *words = states + offset + TEAM * TILE;
    for (int j = 0; j < MOVING; j++) {
        EACH(i, count) team.value[i] = coefficients[j * MOVING + j];
        for (int k = 0; k < j; k++) {
            real factor = coefficients[j * MOVING + k];
            EACH(i, count) team.value[i] += factor * word_to_int(PLANE(words, moving_planes[k])[i]);
        }
        VECTORISED EACH(i, count) team.value[i] = word_to_int(PLANE(words, moving_planes[j])[i]) - inv_logit(team.value[i]);
        for (int k = 0; k < MOVING; k++) {
            real sum = 0;
            SUMMING(sum) EACH(i, k <= j ? count : 0) sum += team.value[i] * (k == j ? 1 : word_to_int(PLANE(words, moving_planes[k])[i]));
            sum = team_sum(&team, sum);
            if (LANE == 0) sums[((size_t)TEAM * MOVING + j) * MOVING + k] = sum;
        }
    }
}
