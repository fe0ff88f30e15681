## Weighted statistics beyond means and variances. Each of `means` is the sum of two reals.

// Each tile's sums of w (x - mean)(y - mean), for the lower triangle of the chosen planes.
KERNEL void cross_products(GLOBAL real *sums, GLOBAL const real *states, GLOBAL const real *log_weights,
                           GLOBAL const Status *status, GLOBAL const int *integers, GLOBAL const int *chosen,
                           GLOBAL const real *means, u64 offset, int size, int n, int stride) {
    DECLARE_SHARED Team team;
    int count = count_in(TEAM, n);
    GLOBAL const real *words = states + offset + TEAM * TILE;
    real log_mean = status->log_mean;
    VECTORISED EACH(i, count) team.value[i] = exp(log_weights[TEAM * TILE + i] - log_mean);
    for (int a = 0; a < size; a++)
        for (int b = 0; b <= a; b++) {
            GLOBAL const real *left = words + (size_t)chosen[a] * stride, *right = words + (size_t)chosen[b] * stride;
            bool left_integer = integers[chosen[a]], right_integer = integers[chosen[b]];
            real sum = 0, left_high = means[2 * a], left_low = means[2 * a + 1], right_high = means[2 * b], right_low = means[2 * b + 1];
            SUMMING(sum) EACH(i, count) {
                real term = word_less(left[i], left_integer, left_high, left_low) * word_less(right[i], right_integer, right_high, right_low);
                sum += team.value[i] > 0 ? team.value[i] * term : 0;
            }
            sum = team_sum(&team, sum);
            if (LANE == 0) sums[(size_t)TEAM * (size * (size + 1) / 2) + a * (a + 1) / 2 + b] = sum;
        }
}

KERNEL void plane_sums(GLOBAL real *sums, GLOBAL const real *states, u64 offset, int plane, int n, int stride) {
    DECLARE_SHARED Team team;
    real sum = 0;
    SUMMING(sum) EACH(i, count_in(TEAM, n)) sum += states[offset + (size_t)plane * stride + TEAM * TILE + i];
    sum = team_sum(&team, sum);
    if (LANE == 0) sums[TEAM] = sum;
}

// A tile's largest value in a plane, among the particles that have any weight.
INLINE real peak_of(SHARED Team *team, GLOBAL const real *values, GLOBAL const real *log_weights, int count) {
    signed_bits order = to_order(-INFINITY);
    EACH(i, count) if (isfinite(values[i]) && log_weights[i] > -INFINITY) order = GREATEST(order, to_order(values[i]));
    return from_order((signed_bits)team_greatest(team, order));
}

KERNEL void plane_peaks(GLOBAL real *peaks, GLOBAL const real *states, GLOBAL const real *log_weights, u64 offset, int plane, int n, int stride) {
    DECLARE_SHARED Team team;
    real peak = peak_of(&team, states + offset + (size_t)plane * stride + TEAM * TILE, log_weights + TEAM * TILE, count_in(TEAM, n));
    if (LANE == 0) peaks[TEAM] = peak;
}

// For each of some gains: the plane's peak in the tile; the largest log-weight once that much of the plane, less its peak, is
// added; and the sums of w and w^2 relative to that.
KERNEL void try_gains(GLOBAL real *sums, GLOBAL const real *states, GLOBAL const real *log_weights, GLOBAL const Status *status,
                      GLOBAL const real *gains, u64 offset, int size, int plane, int n, int stride) {
    DECLARE_SHARED Team team;
    int count = count_in(TEAM, n);
    GLOBAL const real *high = states + offset + (size_t)plane * stride + TEAM * TILE, *low = high + stride, *before = log_weights + TEAM * TILE;
    real centre = peak_of(&team, high, before, count);
    sums += (size_t)TEAM * 4 * size;
    for (int k = 0; k < size; k++) {
        real gain = gains[k], log_mean = status->log_mean, sum = 0, squares = 0;
        signed_bits order = to_order(-INFINITY);
        VECTORISED EACH(i, PADDED(count)) {
            real after = before[i] - log_mean + gain * (high[i] - centre + low[i]);
            team.value[i] = (i < count) & isfinite(after) ? after : -INFINITY;
            order = GREATEST(order, to_order(team.value[i]));
        }
        real peak = from_order((signed_bits)team_greatest(&team, order));
        SUMMING(sum, squares) EACH(i, PADDED(count)) {
            real weight = relative_weight(team.value[i], peak);
            sum += weight;
            squares += weight * weight;
        }
        sum = team_sum(&team, sum);
        squares = team_sum(&team, squares);
        if (LANE == 0) sums[k] = centre, sums[size + k] = peak, sums[2 * size + k] = sum, sums[3 * size + k] = squares;
    }
}

// A plane holds each particle's family, which `first` >= 0 deals out afresh. For each, a tile's sums of w and of 1.
KERNEL void family_sums(GLOBAL real *sums, GLOBAL real *states, GLOBAL const real *log_weights, GLOBAL const Status *status,
                        u64 offset, int plane, int families, int first, int n, int stride) {
    DECLARE_SHARED Team team;
    int count = count_in(TEAM, n);
    GLOBAL real *labels = states + offset + (size_t)plane * stride + TEAM * TILE;
    real log_mean = status->log_mean;
    if (first >= 0) EACH(i, count) labels[i] = (first + TEAM * TILE + i) % families;
    VECTORISED EACH(i, PADDED(count)) {
        team.index[i] = i < count ? (int)labels[i] : -1;
        team.value[i] = exp(log_weights[TEAM * TILE + i] - log_mean);
    }
    SYNC;
    EACH(family, families) {
        real weight = 0, size = 0;
        SUMMING(weight, size) for (int i = 0; i < PADDED(count); i++) {
            weight += team.index[i] == family ? team.value[i] : 0;
            size += team.index[i] == family;
        }
        sums[(TEAM * 2) * families + family] = weight;
        sums[(TEAM * 2 + 1) * families + family] = size;
    }
}

// For each chain of a waste-free sampler, the sum of w, then of w (x - mean) for each column.
KERNEL void chain_sums(GLOBAL real *sums, GLOBAL const real *states, GLOBAL const real *log_weights,
                       GLOBAL const Status *status, GLOBAL const int *integers, GLOBAL const real *means,
                       u64 offset, int size, int chains, int n, int stride) {
    EACH(j, count_in(TEAM, chains)) {
        int chain = TEAM * TILE + j;
        for (int column = -1; column < size; column++) {
            real sum = 0;
            for (int i = chain; i < n; i += chains) {
                real weight = exp(log_weights[i] - status->log_mean);
                if (weight > 0) sum += column < 0 ? weight : weight * word_less(states[offset + (size_t)column * stride + i], integers[column], means[2 * column], means[2 * column + 1]);
            }
            sums[(size_t)(column + 1) * chains + chain] = sum;
        }
    }
}
