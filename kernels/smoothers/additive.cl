## On-line smoothing of a sum over rows: each particle carries the sum's expectation given that particle.
## Here `states` is the previous row and `current` this one.
<%namespace name="steps" file="/smoothers/steps.cl"/>
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="score" file="/filters/score.cl"/>
<%! from gpusmc.runs.rows import ENDED %>
<%include file="/runs/model.cl"/>
#define SIZE ${size}
% if method == "quadratic":
<%include file="/smoothers/backward_kernel.cl"/>
% elif method == "paris":
${steps.metropolis()}
% endif

<%compiler:code>
// Adds the parent's sum and this row's term. At row 0 there is no past, and `previous` is the state itself.
void add_term(real *total, real share, const real *before, const real *states, size_t stride, int parent, int row, bool observed,
              State *s, Params *p, Data *d) {
    ${compiler.state("states + parent", "stride", "previous")}
    real out[${size}] = {0};
% if tangents:
    // Fisher's identity: the score is the expected derivative of the log-density of a path and its observations.
    for (int direction = 0; direction < ${size}; direction++) {
        Params moved = *p;
${score.choose_direction("moved")}\
        real density = row ? user_log_transition(s, &previous, &moved, d) : ${"user_log_init(s, &moved, d)" if "log_init" in model.functions else "0"};
        out[direction] = smc_tangent(density + (observed ? user_log_likelihood(s, &moved, d) : 0));
    }
% else:
    ${model.call(name, out="out", previous=True, pointers=True)};
% endif
    for (int k = 0; k < ${size}; k++) total[k] += share > 0 ? share * (out[k] + (row ? before[k * stride + parent] : 0)) : 0;
}

// Each particle follows its own ancestor, or under PaRIS (Olsson and Westerborn, 2017) averages over a few draws of it.
ENTRY void extend_own(GLOBAL real *after, GLOBAL const real *before, GLOBAL const real *current, ${steps.parents()}, int first, int count, int row,
                      ${compiler.attr.INPUTS}, Stream *stream) {
    EACH(i, count) {
        smc_where(row, first + i, true);
        ${compiler.state("current + first + i", "stride")}
        ${compiler.params()}
        ${compiler.row()}
        real total[${size}] = {0};
        int parent = row ? ancestors[first + i] : first + i, draws = row ? ${3 if method == "paris" else 1} : 1;
% if method == "paris":
        Parents from = {states, log_weights, ancestors, stride, slots, was_resampled, observed};
        Rng rng = smc_rng(i);
        real density = row ? log_slot_density(&from, parent, &s, &p, &d) : 0;
% endif
        for (int draw = 0; draw < draws; draw++) {
% if method == "paris":
            if (draw) step_parent(&from, &parent, &density, &s, &p, &d, &rng);
% endif
            add_term(total, 1.0 / draws, before, states, stride, parent, row, observed, &s, &p, &d);
        }
        for (int k = 0; k < ${size}; k++) after[k * stride + first + i] = ${"isnan(density) ? NAN : " if method == "paris" else ""}total[k];
    }
}

% if method == "quadratic":
ENTRY void add_parents(real *sums, SHARED const real *shares, GLOBAL const real *before, GLOBAL const real *states, GLOBAL const real *now,
                       size_t stride, int first, int count, int row, bool observed, ${compiler.attr.INPUTS}) {
    EACH(i, count) {
        smc_where(row, first + i, shares[i] > 0);
        ${compiler.state("now", "stride")}
        ${compiler.params()}
        ${compiler.row()}
        real total[${size}] = {0};
        add_term(total, shares[i], before, states, stride, first + i, row, observed, &s, &p, &d);
        for (int k = 0; k < ${size}; k++) smc_accumulate(sums + k, total[k]);
    }
}
% endif
</%compiler:code>

KERNEL void extend_sums(${steps.row_arguments()}, GLOBAL real *sums, u64 current_offset, u64 sums_offset, u64 next_sums_offset,
                        GLOBAL const int *schedule, int units, int unit_pitch, int unit_rows) {
    GLOBAL const real *current = states + current_offset;
${steps.begin("n" if method == "quadratic" else "tiles_of(n)")}\
    int unit = (first_member + member) % units, observed = schedule_at(schedule, unit * unit_rows + record).observed;
    if (observed == ${ENDED}) return;
    inputs.record += (size_t)unit * unit_pitch;
    current += (size_t)member * planes * stride;
    GLOBAL const real *before = sums + sums_offset + (size_t)member * SIZE * stride;
    GLOBAL real *after = sums + next_sums_offset + (size_t)member * SIZE * stride;
    // Under branching, the places beyond the row's size hold no particles.
    int drawn = (int)resampled[resampled_offset + member * resampled_pitch], first = part * TILE;
    Stream stream;
    open_stream(&stream, key, first, row, FOR_ADDITIVE_STEP, 0);
    if (${'row == 0 && part < tiles_of(n)' if method == "quadratic" else "true"})
        extend_own(after, before, current, row ? states : current, log_weights, ancestors, stride, drawn ? LEAST(drawn, n) : n, drawn > 0, observed,
                   first, count_in(part, n), row, UNPACKED(inputs), &stream);
% if method == "quadratic":
    // Del Moral, Doucet and Singh (2010): the average over every parent.
    Backward backward = {states, log_weights, (size_t)stride, row ? n : 0, row, current + part, (size_t)stride, inputs};
    real peak = -INFINITY, mass = 0, total[SIZE] = {0};
    for (first = 0; first < backward.n; first += TILE) {
        real old_peak = peak, sum = backward_weights(&team, &backward, first, &peak), kept = mass > 0 ? exp(old_peak - peak) : 0;
        mass = mass * kept + sum;
        for (int k = 0; k < SIZE; k++) total[k] *= kept;
        add_parents(total, team.value, before, states, current + part, stride, first, LEAST(TILE, n - first), row, observed, UNPACKED(inputs));
    }
    for (int k = 0; k < (row ? SIZE : 0); k++) {
        real sum = team_sum(&team, total[k]);
        if (LANE == 0) after[(size_t)k * stride + part] = peak == INFINITY ? NAN : mass > 0 ? sum / mass : 0;
    }
% endif
}
