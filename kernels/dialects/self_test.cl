## Run once in a child process before a device is trusted: Philox, the maths, and a team's sum and scan.
<%include file="/library/engine.cl"/>
KERNEL void self_test(GLOBAL real *result, u64 key) {
    DECLARE_SHARED Team team;
    VECTORISED EACH(i, TILE) {
        Words words = smc_block(key, i, 0, FOR_TRIAL, 0);
        real second, z = smc_normal_pair(words.a, words.b, &second);
        team.value[i] = exp(-0.5 * z * z - SMC_HALF_LOG_TWO_PI);
    }
    real sum = 0;
    EACH(i, TILE) sum += team.value[i];
    sum = team_sum(&team, sum);
    u64 misplaced = team_count(&team, team_before(&team, 1) != (u64)LANE);
    if (LANE == 0) {
        result[0] = sum / TILE + (int)misplaced;
        result[1] = smc_block(key, 0, 0, 0, 0).a >> 8;
    }
}
