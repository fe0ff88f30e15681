## The backward kernel: a row's weights times the transition density to one later state. A whole team works on it.
<%namespace name="compiler" file="/runs/compiler.cl"/>
typedef struct {
    GLOBAL const real *states, *log_weights;
    size_t stride;
    int n, row;
    GLOBAL const real *next;  // the later state, which is in `row`
    size_t next_pitch;
    Inputs inputs;
% if ordered:
    GLOBAL const u32 *order;
% endif
} Backward;

<%compiler:code>
ENTRY void weigh_parents(SHARED real *found, GLOBAL const real *states, GLOBAL const real *log_weights, size_t stride, int first, int count,
                         int row, GLOBAL const real *next, size_t next_pitch, ${compiler.attr.INPUTS}${", GLOBAL const u32 *order" if ordered else ""}) {
    EACH(i, count) {
        int j = ${"order[first + i]" if ordered else "first + i"};
        real own = log_weights[j];
        smc_where(row, j, own != -INFINITY);
        ${compiler.state("states + j", "stride", "previous")}
        ${compiler.state("next", "next_pitch")}
        ${compiler.params()}
        ${compiler.row()}
        real log_weight = own + user_log_transition(&s, &previous, &p, &d);
        found[i] = own == -INFINITY ? own : log_weight;
    }
}
</%compiler:code>

// Leaves a tile's weights in team->value, relative to *peak, which it first raises if need be. Returns their sum.
INLINE real backward_weights(SHARED Team *team, const Backward *b, int first, real *peak) {
    int count = LEAST(TILE, b->n - first);
    weigh_parents(team->value, b->states, b->log_weights, b->stride, first, count, b->row, b->next, b->next_pitch, UNPACKED(b->inputs)${", b->order" if ordered else ""});
    for (int i = count; i < PADDED(count); i++) team->value[i] = -INFINITY;
    signed_bits order = to_order(*peak);
    VECTORISED EACH(i, PADDED(count)) {
        signed_bits next = to_order(team->value[i] < INFINITY ? team->value[i] : INFINITY);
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
