## The backward kernel: a row's weights times the transition density to one later state. A whole team works on it.
typedef struct {
    GLOBAL const real *states, *log_weights;
    size_t stride;
    int n;
    State next;
    Params p;
    Data d;
% if ordered:
    GLOBAL const u32 *order;
% endif
} Backward;

// Leaves a tile's weights in team->value, relative to *peak, which it first raises if need be. Returns their sum.
INLINE real backward_weights(SHARED Team *team, const Backward *b, int first, real *peak) {
    int count = LEAST(TILE, b->n - first);
    signed_bits order = to_order(*peak);
    VECTORISED EACH(i, PADDED(count)) {
        int j = ${"b->order[first + LEAST(i, count - 1)]" if ordered else "first + i"};
        State previous = read_state(b->states + j, b->stride);
        real log_weight = b->log_weights[j] + user_log_transition(&b->next, &previous, &b->p, &b->d);
        log_weight = (i < count) & (b->log_weights[j] > -INFINITY) ? log_weight : -INFINITY;
        team->value[i] = log_weight;
        signed_bits next = to_order(log_weight < INFINITY ? log_weight : INFINITY);
        order = GREATEST(order, next);
    }
    real highest = *peak = from_order((signed_bits)team_greatest(team, order)), sum = 0;
    SUMMING(sum) EACH(i, PADDED(count)) {
        real gap = team->value[i] - highest, weight = smc_exp_moderate(gap > -80 ? gap : -80);
        sum += team->value[i] = gap > -80 ? weight : 0;
    }
    return team_sum(team, sum);
}

// The total is the result times exp(*peak).
INLINE real backward_total(SHARED Team *team, const Backward *b, real *peak) {
    real total = 0;
    *peak = -INFINITY;
    for (int first = 0; first < b->n; first += TILE) {
        real before = *peak, sum = backward_weights(team, b, first, peak);
        total = (total > 0 ? total * exp(before - *peak) : 0) + sum;
    }
    return total;
}

// By inversion, so that quasi-random numbers keep their evenness. The largest log-weight goes to *highest.
// If that is -inf, or +inf as it is after a NaN, the result is the last particle.
INLINE int draw_backward(SHARED Team *team, const Backward *b, real u, real *highest) {
    real peak, left = u * backward_total(team, b, &peak);
    *highest = peak;
    int chosen = b->n - 1;
    for (int first = 0; first < b->n && left > 0; first += TILE) {
        real sum = backward_weights(team, b, first, &peak);
        // Rounding can leave a little over at the end; the last positive weight then takes it.
        if (sum >= left || (sum > 0 && sum > 0.999 * left)) {
            real rest = left;
            for (int i = 0; i < LEAST(TILE, b->n - first) && rest > 0; i++) {
                chosen = team->value[i] > 0 ? first + i : chosen;
                rest -= team->value[i];
            }
        }
        left -= sum;
        SYNC;
    }
    return ${"b->order[chosen]" if ordered else "chosen"};
}
