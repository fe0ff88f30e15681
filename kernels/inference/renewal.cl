## Correlated filters: each row of each member has an epoch, which says what its random numbers are.
<%include file="/library/engine.cl"/>
KERNEL void renew(GLOBAL u32 *epochs, GLOBAL const u32 *kept, u64 seed, real share, u32 epoch, int rows, int first_member) {
    u64 key = smc_key(seed, first_member + TEAM, epoch);
    EACH(row, rows) {
        size_t place = (size_t)TEAM * rows + row;
        epochs[place] = smc_fine_unit(smc_block(key, 0, row, FOR_RENEWAL, 0).a) < share ? epoch : kept[place];
    }
}

// Members whose origin is not negative keep the epochs that they have just run with.
KERNEL void keep(GLOBAL const u32 *epochs, GLOBAL u32 *kept, GLOBAL const int *origins, int rows, int first_member) {
    if (origins[first_member + TEAM] >= 0) EACH(row, rows) kept[(size_t)TEAM * rows + row] = epochs[(size_t)TEAM * rows + row];
}
