## Moving particles between processes, and whole members within a batch.

// The range of parents that children first to last need.
KERNEL void find_span(GLOBAL int *span, GLOBAL const int *ends, int n, int first, int last) {
    if (LANE == 0) {
        span[0] = parent_of(ends, n, first);
        span[1] = parent_of(ends, n, last - 1) + 1;
    }
}

// Packs each parent in the range that has children, once, with the end of its children.
KERNEL void pack(GLOBAL real *words, GLOBAL int *packed_ends, GLOBAL int *span, GLOBAL const real *states,
                 GLOBAL const int *ends, u64 offset, int lowest, int highest, int planes, int stride) {
    DECLARE_SHARED Team team;
    u64 mine = 0;
    EACH_IN_RUN(k, highest - lowest) mine += k == 0 || ends[lowest + k] > ends[lowest + k - 1];
    int place = team_before(&team, mine), total = team_count(&team, mine);
    EACH_IN_RUN(k, highest - lowest)
        if (k == 0 || ends[lowest + k] > ends[lowest + k - 1]) {
            for (int word = 0; word < planes; word++) words[(size_t)place * planes + word] = states[offset + (size_t)word * stride + lowest + k];
            packed_ends[place++] = ends[lowest + k];
        }
    if (LANE == 0) span[0] = total;
}

// Makes children first to last from packed parents. `offset` is where child `first` goes.
KERNEL void unpack(GLOBAL real *states, GLOBAL const real *words, GLOBAL const int *packed_ends, u64 offset,
                   int parents, int first, int last, int planes, int stride) {
    DECLARE_SHARED Team team;
    int count = count_in(TEAM, last - first);
    find_parents(&team, packed_ends, parents, first + TEAM * TILE, count, false);
    for (int word = 0; word < planes; word++)
        EACH(i, count) states[offset + (size_t)word * stride + TEAM * TILE + i] = words[(size_t)team.index[i] * planes + word];
}

// Member m of `target` becomes a copy of member origins[m] of `source`, unless that is negative. Sizes are in ints.
KERNEL void copy_members(GLOBAL int *target, GLOBAL const int *source, GLOBAL const int *origins,
                         u64 target_offset, u64 source_offset, u64 size) {
    if (origins[TEAM] < 0) return;
    target += target_offset + TEAM * size;
    source += source_offset + origins[TEAM] * size;
    for (u64 i = LANE; i < size; i += LANES) target[i] = source[i];
}

// The parent of each of `draws` children.
KERNEL void list_parents(GLOBAL int *parents, GLOBAL const int *ends, int n, int draws, int stride) {
    DECLARE_SHARED Team team;
    int member = TEAM / tiles_of(draws), first = TEAM % tiles_of(draws) * TILE, count = LEAST(TILE, draws - first);
    find_parents(&team, ends + (size_t)member * stride, n, first, count, false);
    EACH(i, count) parents[(size_t)member * draws + first + i] = team.index[i];
}
