## Run once in a child process before a device is trusted: Philox, the maths and a team reduction.
<%include file="/library/library.cl"/>
KERNEL void self_test(GLOBAL real *result, u64 key) {
    DECLARE_SHARED Team team;
    VECTORISED EACH(i, TILE) {
        Rng rng = smc_stream(key, i, 0, FOR_TRIAL);
        team.value[i] = exp(normal_lpdf(normal_rng(&rng, 0, 1), 0, 1));
    }
    real sum = 0;
    EACH(i, TILE) sum += team.value[i];
    sum = team_sum(&team, sum);
    if (LANE == 0) {
        result[0] = sum / TILE;
        result[1] = smc_block(key, 0, 0, 0, 0).a >> 8;
    }
}
