## On-line smoothing of a sum over rows: each particle carries the sum's expectation given that particle.
## Here `states` is the previous row and `current` this one.
<%namespace name="steps" file="/smoothers/steps.cl"/>
<%include file="/runs/model.cl"/>
<%include file="/runs/rows.cl"/>
#define SIZE ${size}
% if method == "quadratic":
<%include file="/smoothers/backward_kernel.cl"/>
% elif method == "paris":
${steps.slot_density()}
% endif

// Adds the parent's sum and this row's term. At row 0 there is no past, and `previous` is the state itself.
INLINE void add_term(real *total, real share, GLOBAL const real *sums, size_t stride, int parent, bool first_row,
                     State s, State previous, Params p, Data d) {
    real out[SIZE] = {0};
    ${model.call(name, out="out", previous=True)};
    UNROLL for (int k = 0; k < SIZE; k++) total[k] += share > 0 ? share * (out[k] + (first_row ? 0 : sums[k * stride + parent])) : 0;
}

KERNEL void extend_sums(${steps.row_arguments()}, GLOBAL real *sums, u64 current_offset, u64 sums_offset, u64 next_sums_offset, int observed) {
    GLOBAL const real *current = states + current_offset;
${steps.begin("n" if method == "quadratic" else "tiles_of(n)")}\
    current += (size_t)member * planes * stride;
    GLOBAL const real *before = sums + sums_offset + (size_t)member * SIZE * stride;
    GLOBAL real *after = sums + next_sums_offset + (size_t)member * SIZE * stride;
% if method == "quadratic":
    // Del Moral, Doucet and Singh (2010): the average over every parent.
    Backward backward = {states, log_weights, (size_t)stride, row ? n : 0, read_state(current + part, stride), p, d};
    real peak = -INFINITY, mass = row == 0, total[SIZE] = {0};
    if (row == 0 && LANE == 0) add_term(total, 1, before, stride, 0, true, backward.next, backward.next, p, d);
    for (int first = 0; first < backward.n; first += TILE) {
        real old_peak = peak, sum = backward_weights(&team, &backward, first, &peak), kept = mass > 0 ? exp(old_peak - peak) : 0;
        mass = mass * kept + sum;
        real ${", ".join(f"part{k} = 0" for k in range(size))};
        SUMMING(${", ".join(f"part{k}" for k in range(size))}) EACH(i, PADDED(LEAST(TILE, n - first))) {
            real term[SIZE] = {0};
            add_term(term, team.value[i], before, stride, first + i, false, backward.next, read_state(states + first + i, stride), p, d);
% for k in range(size):
            part${k} += term[${k}];
% endfor
        }
% for k in range(size):
        total[${k}] = total[${k}] * kept + part${k};
% endfor
    }
    for (int k = 0; k < SIZE; k++) {
        real sum = team_sum(&team, total[k]);
        if (LANE == 0) after[(size_t)k * stride + part] = peak == INFINITY ? NAN : mass > 0 ? sum / mass : 0;
    }
% else:
    int first = part * TILE, count = LEAST(TILE, n - first);
    // Under branching, the places beyond the row's size hold no particles.
    int drawn = (int)resampled[resampled_offset + member * resampled_pitch], slots = drawn ? LEAST(drawn, n) : n;
    bool was_resampled = drawn;
% if gpu:
#define NEXT_SUM(k) after[(size_t)(k) * stride + first + i]
% else:
    real work[SIZE * TILE];
#define NEXT_SUM(k) work[(k) * TILE + i]
% endif
    if (row == 0) EACH(i, PADDED(count)) {
        State next = read_state(current + first + i, stride);
        real total[SIZE] = {0};
        add_term(total, 1, before, stride, 0, true, next, next, p, d);
        UNROLL for (int k = 0; k < SIZE; k++) NEXT_SUM(k) = total[k];
    }
    else VECTORISED EACH(i, PADDED(count)) {
        State next = read_state(current + first + i, stride);
        int parent = ancestors[first + LEAST(i, count - 1)];
        real total[SIZE] = {0};
% if method == "paris":
        // Olsson and Westerborn (2017): the average over a few draws of the parent.
        real density = log_slot_density(states, log_weights, stride, parent, was_resampled, observed, &next, &p, &d);
        Words words = smc_block(key, first + i, row, FOR_ADDITIVE_STEP, 0);
% for pair in (None, ("words.a", "words.b"), ("words.c", "words.d")):
${steps.metropolis(pair, "slots") if pair else ""}\
        add_term(total, 1.0 / 3, before, stride, parent, false, next, read_state(states + parent, stride), p, d);
% endfor
        UNROLL for (int k = 0; k < SIZE; k++) total[k] = isnan(density) ? NAN : total[k];
% else:
        add_term(total, 1, before, stride, parent, false, next, read_state(states + parent, stride), p, d);
% endif
        UNROLL for (int k = 0; k < SIZE; k++) NEXT_SUM(k) = total[k];
    }
% if not gpu:
    for (int k = 0; k < SIZE; k++) EACH(i, PADDED(count)) after[(size_t)k * stride + first + i] = NEXT_SUM(k);
% endif
% endif
}
