## Nothing but products and sums, to time a precision by.
<%include file="/dialects/${dialect}.cl"/>
<%include file="/dialects/team.cl"/>
KERNEL void arithmetic(GLOBAL real *results, int rounds) {
    real x = LANE, y = TEAM;
    for (int turn = 0; turn < rounds; turn++)
        UNROLL for (int k = 0; k < 16; k++) x = x * 0.75 + 1, y = y * 0.25 + 2;
    results[TEAM * LANES + LANE] = x + y;
}
