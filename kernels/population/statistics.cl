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

// Each tile's largest value in a plane, among the particles that have any weight.
KERNEL void plane_peaks(GLOBAL real *peaks, GLOBAL const real *states, GLOBAL const real *log_weights, u64 offset, int plane, int n, int stride) {
    DECLARE_SHARED Team team;
    signed_bits order = to_order(-INFINITY);
    EACH(i, count_in(TEAM, n)) {
        real value = states[offset + (size_t)plane * stride + TEAM * TILE + i];
        if (isfinite(value) && log_weights[TEAM * TILE + i] > -INFINITY) order = GREATEST(order, to_order(value));
    }
    real peak = from_order((signed_bits)team_greatest(&team, order));
    if (LANE == 0) peaks[TEAM] = peak;
}

// For each of some gains, a tile's largest log-weight once that much of a plane is added, and its sums of w and w^2 relative to that.
KERNEL void try_gains(GLOBAL real *sums, GLOBAL const real *states, GLOBAL const real *log_weights, GLOBAL const Status *status,
                      GLOBAL const real *gains, u64 offset, real centre, int size, int plane, int n, int stride) {
    DECLARE_SHARED Team team;
    int count = count_in(TEAM, n);
    GLOBAL const real *high = states + offset + (size_t)plane * stride + TEAM * TILE, *low = high + stride, *before = log_weights + TEAM * TILE;
    sums += (size_t)TEAM * 3 * size;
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
        if (LANE == 0) sums[k] = peak, sums[size + k] = sum, sums[2 * size + k] = squares;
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

% if gpu:
#define ADD_TO_BIN(bin, value) add_atomically(&team.index[bin], value)
% else:
#define ADD_TO_BIN(bin, value) team.index[bin] += value
% endif

// A team finds one weighted quantile of one column, a byte of its bits at a time. Weights are integers that sum to
// about 2^30, so that the order of additions does not matter.
KERNEL void quantiles(GLOBAL real *found, GLOBAL const real *states, GLOBAL const real *log_weights,
                      GLOBAL const Status *status, GLOBAL const int *integers, GLOBAL const real *probabilities,
                      u64 offset, u64 weight_offset, u64 found_offset, int count, int first_column, int columns,
                      int planes, int n, int stride) {
    DECLARE_SHARED Team team;
    int member = TEAM / count / columns, column = first_column + TEAM / count % columns, wanted = 0;
    GLOBAL const real *words = states + offset + ((size_t)member * planes + column) * stride;
    log_weights += weight_offset + (size_t)member * stride;
    real log_unit = log((real)(1 << 30) / n) - status[member].log_mean;
    bool integer = integers[column];
    const real_bits top = ~(~(real_bits)0 >> 1);
    real_bits prefix = 0;
    n = status[member].failure ? 0 : n;
    for (int shift = 8 * sizeof(real) - 8; shift >= 0; shift -= 8) {
        EACH(bin, 256) team.index[bin] = 0;
        SYNC;
        EACH(i, n) {
            real_bits key = (real_bits)(integer ? word_to_int(words[i]) : to_order(words[i])) ^ top;
            if ((key ^ prefix) >> shift >> 8) continue;
            // Dithered, so that weights below one unit still count on average.
            real weight = exp(log_weights[i] + log_unit), dither = smc_open_unit(i * 0x9E3779B9u);
            ADD_TO_BIN(key >> shift & 255, (int)weight + (weight - (int)weight > dither));
        }
        SYNC;
        if (shift == 8 * sizeof(real) - 8) {
            int total = 0;
            for (int bin = 0; bin < 256; bin++) total += team.index[bin];
            wanted = GREATEST(1, LEAST(total, (int)(probabilities[TEAM % count] * total)));
        }
        int bin = 0;
        while (bin < 255 && wanted > team.index[bin]) wanted -= team.index[bin++];
        prefix |= (real_bits)bin << shift;
        SYNC;
    }
    signed_bits order = (signed_bits)(prefix ^ top);
    if (LANE == 0) found[found_offset + TEAM] = !n ? NAN : integer ? int_to_word((int)order) : from_order(order);
}
