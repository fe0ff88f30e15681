## Following ancestors. Nothing here needs a model.
<%include file="/library/engine.cl"/>
<%include file="/population/reports.cl"/>
// Each item of this team's tile, within its member.
#define EACH_ITEM(i, n) int member = TEAM / tiles_of(n); \
    for (int i = TEAM % tiles_of(n) * TILE + LANE; i < LEAST(n, (TEAM % tiles_of(n) + 1) * TILE); i += LANES)

// Records each cursor's particle in `paths`; then, if `follow`, moves the cursor to that particle's parent.
KERNEL void record_paths(GLOBAL real *paths, GLOBAL int *cursors, GLOBAL const real *states, GLOBAL const int *ancestors,
                         u64 paths_offset, int count, int path_pitch, int words, int planes, int stride, int follow) {
    EACH_ITEM(i, count) {
        int cursor = cursors[(size_t)member * count + i];
        for (int word = 0; word < words; word++)
            paths[paths_offset + ((size_t)member * words + word) * path_pitch + i] = states[((size_t)member * planes + word) * stride + cursor];
        // Whole vectors read past the last path, so it is repeated there.
        for (int k = count; i == count - 1 && k < path_pitch; k++)
            for (int word = 0; word < words; word++)
                paths[paths_offset + ((size_t)member * words + word) * path_pitch + k] = states[((size_t)member * planes + word) * stride + cursor];
        if (follow) cursors[(size_t)member * count + i] = ancestors[(size_t)member * stride + cursor];
    }
}

// One whole path for each member whose origin is not negative, from a ring that holds every row.
KERNEL void trace_path(GLOBAL real *paths, GLOBAL const int *cursors, GLOBAL const int *origins, GLOBAL const real *states,
                       GLOBAL const int *ancestors, int rows, int members, int words, int planes, int stride) {
    if (LANE > 0 || origins[TEAM] < 0) return;
    int cursor = cursors[TEAM];
    for (int row = rows - 1; row >= 0; row--) {
        size_t slot = (size_t)row * members + TEAM;
        for (int word = 0; word < words; word++) paths[slot * words + word] = states[(slot * planes + word) * stride + cursor];
        cursor = ancestors[slot * stride + cursor];
    }
}

// Each particle's ancestor `lag` rows back in the ring: its index, and its first `words` words.
// If `founders` is set, the index is that of its ancestor at row 0, carried on from the previous row's labels.
KERNEL void look_back(GLOBAL real *found, GLOBAL int *labels, GLOBAL const int *previous_labels, GLOBAL const real *states,
                      GLOBAL const int *ancestors, int row, int lag, int founders, int slots, int members, int n,
                      int words, int planes, int stride) {
    EACH_ITEM(i, n) {
        int cursor = i;
        // Clamped, because a member that has failed no longer writes its ancestors.
        for (int k = 0; k < lag; k++) cursor = clamp(ancestors[((size_t)((row - k) % slots) * members + member) * stride + cursor], 0, n - 1);
        labels[(size_t)member * stride + i] = founders && row > 0 ? previous_labels[(size_t)member * stride + cursor] : cursor;
        for (int word = 0; word < words; word++)
            found[((size_t)member * words + word) * stride + i] = states[(((size_t)((row - lag) % slots) * members + member) * planes + word) * stride + cursor];
    }
}

// Families are runs of equal labels. For each tile: how many start in it; the sum of their squared weights; and for
// each column the sum of their squared sums of w (x - mean).
KERNEL void family_sums(GLOBAL real *sums, GLOBAL const int *labels, GLOBAL const real *states, GLOBAL const real *log_weights,
                        GLOBAL const real *reports, GLOBAL const int *integers, u64 sums_offset, u64 offset, u64 weight_offset,
                        u64 report_offset, int report_size, int columns, int n, int words, int planes, int stride) {
    DECLARE_SHARED Team team;
    for (int column = -2; column < words; column++) {
        real squares = 0;
        EACH_ITEM(i, n) {
            GLOBAL const int *own = labels + (size_t)member * stride;
            if (i > 0 && own[i] == own[i - 1]) continue;
            GLOBAL const real *report = reports + report_offset + (size_t)member * report_size;
            real sum = column == -2, lost = 0;
            for (int j = i; column > -2 && j < n && own[j] == own[i]; j++) {
                real weight = exp(log_weights[weight_offset + (size_t)member * stride + j] - report[REPORT_INCREMENT]) / n;
                if (column >= 0 && weight > 0)
                    weight *= word_less(states[offset + ((size_t)member * planes + column) * stride + j], integers[column],
                                        report[REPORT_MOMENTS + 2 * column], remainder_of(report + REPORT_MOMENTS, columns, column));
                add_compensated(&sum, &lost, weight);
            }
            squares += (sum + lost) * (sum + lost);
        }
        squares = team_sum(&team, squares);
        if (LANE == 0) sums[sums_offset + (size_t)TEAM * (words + 2) + column + 2] = squares;
    }
}

// Pruning a row, in one team. First number the particles that have children, and renumber the children's ancestors.
KERNEL void number_parents(GLOBAL int *numbers, GLOBAL int *ancestors, int n, int children) {
    DECLARE_SHARED Team team;
    EACH(i, n) numbers[i] = 0;
    SYNC;
    EACH(i, children) ${"add_atomically(numbers + ancestors[i], 1)" if gpu else "numbers[ancestors[i]] = 1"};
    SYNC;
    u64 mine = 0;
    EACH_IN_RUN(i, n) mine += numbers[i] > 0;
    int next = team_before(&team, mine), total = team_count(&team, mine);
    EACH_IN_RUN(i, n) numbers[i] = numbers[i] ? next++ : -1;
    SYNC;
    EACH(i, children) ancestors[i] = numbers[ancestors[i]];
    if (LANE == 0) numbers[n] = total;
}

KERNEL void keep_parents(GLOBAL real *kept_states, GLOBAL int *kept_ancestors, GLOBAL const int *numbers, GLOBAL const real *states,
                         GLOBAL const int *ancestors, int n, int planes, int stride, int kept_stride) {
    EACH_ITEM(i, n)
        if (numbers[i] >= 0) {
            kept_ancestors[numbers[i]] = ancestors[i];
            for (int word = 0; word < planes; word++) kept_states[(size_t)word * kept_stride + numbers[i]] = states[(size_t)word * stride + i];
        }
}
