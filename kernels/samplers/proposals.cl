## Metropolis proposals. The built-in ones step in unconstrained coordinates, and a user's own on the parameters' scale.
<%! from gpusmc.samplers.moves.arms import Kind, Tally %>
${enumeration(Kind)}
${enumeration(Tally)}
enum { TALLIES = ${len(Tally)} };

// `matrices` holds the means, the standard deviations, and then lower triangular matrices row by row.
typedef struct {
    GLOBAL const real *means, *matrix;
    GLOBAL real *current, *proposed, *noise, *steps, *log_ratio;
    u64 key;
    int arm, kind, first, step_number, choice;
    real scale, rate, temperature;
} Move;

INLINE Move choose_move(GLOBAL const real *arms, GLOBAL const real *matrices, GLOBAL real *work, int arm_count,
                        u64 key, int first, int step_number, real temperature) {
    Words words = batch_words(key, first, step_number);
    int arm = choose_arm(arms, arm_count, words.a);
    arms += arm * ARM_SIZE;
    Move move = {matrices, matrices + 2 * MOVING + (size_t)arms[ARM_MATRIX] * ROWS_OF_A_MATRIX * MOVING, work, AT(work, POINT), AT(work, 2 * POINT),
                 AT(work, 2 * POINT + ROWS_OF_A_MATRIX), AT(work, 2 * POINT + 2 * ROWS_OF_A_MATRIX), key, arm, (int)arms[ARM_KIND],
                 first, step_number, (int)multiply_high32(words.b, MOVING), arms[ARM_SCALE], arms[ARM_RATE], temperature};
    return move;
}

// Rounding keeps an integer's steps symmetric.
INLINE void shift_coordinate(Move move, int j, real scale, GLOBAL const real *steps, int count) {
    GLOBAL real *words = AT(move.proposed, moving_planes[j]);
    if (moving_integers[j]) EACH(i, PADDED(count)) words[i] = int_to_word(word_to_int(words[i]) + (int)rint(clamp(scale * steps[i], -1e9, 1e9)));
    else VECTORISED EACH(i, PADDED(count)) words[i] += scale * steps[i];
}

INLINE void add_squares(GLOBAL real *sums, real factor, GLOBAL const real *planes, int count) {
    EACH_COORDINATE(j) VECTORISED EACH(i, PADDED(count)) sums[i] += factor * AT(planes, j)[i] * AT(planes, j)[i];
}

INLINE void propose_normally(SHARED Team *team, Move move, int count) {
    int chosen[MOVING], drawn = 0;
    EACH_COORDINATE(j) {
        chosen[drawn] = j;
        drawn += move.kind != SUBSET || j == move.choice
                 || (move.rate > 0 && smc_open_unit(smc_block(move.key, move.first, move.step_number, FOR_SUBSET, j).a) < move.rate);
    }
    if (move.kind == INDEPENDENT) {
        EACH_COORDINATE(j)
            EACH(i, PADDED(count)) {
                AT(move.noise, j)[i] = AT(move.current, moving_planes[j])[i] - move.means[j];
                AT(move.proposed, moving_planes[j])[i] = move.means[j];
            }
        // The second matrix is the inverse of the first, and whitens the current particle.
        multiply(move.steps, move.noise, move.matrix + ROWS_OF_A_MATRIX * MOVING, LOWER, count);
        add_squares(move.log_ratio, -0.5, move.steps, count);
    }
    draw_noise(team, move.noise, drawn, move.key, move.first, move.step_number, count);
    if (move.kind == INDEPENDENT) add_squares(move.log_ratio, 0.5, move.noise, count);
    if (move.kind != SUBSET) multiply(move.steps, move.noise, move.matrix, LOWER, count);
    for (int k = 0; k < drawn; k++)
        shift_coordinate(move, chosen[k], move.kind == SUBSET ? move.scale * move.means[MOVING + chosen[k]] : move.scale,
                         AT(move.kind == SUBSET ? move.noise : move.steps, k), count);
}

% if funnels:
// The matrices are a Funnel's. The pivot steps by `scale`, and the rest, in units of their spread there, renew `rate` of themselves.
INLINE void propose_in_funnel(SHARED Team *team, Move move, int count) {
    GLOBAL const real *from_axes = move.matrix + ROWS_OF_A_MATRIX * MOVING, *centre = from_axes + ROWS_OF_A_MATRIX * MOVING;
    real kept = sqrt(1 - move.rate * move.rate);
    EACH_COORDINATE(j) EACH(i, PADDED(count)) AT(move.noise, j)[i] = AT(move.current, moving_planes[j])[i] - centre[j];
    multiply(move.steps, move.noise, move.matrix, FULL, count);
    draw_noise(team, move.noise, MOVING, move.key, move.first, move.step_number, count);
    EACH(i, PADDED(count)) move.noise[i] *= move.scale;
    ONE_BY_ONE for (int j = 1; j < MOVING; j++) {
        real slope = centre[MOVING + j];
        VECTORISED EACH(i, PADDED(count)) {
            real here = clamp(slope * move.steps[i], -20, 20), there = clamp(slope * (move.steps[i] + move.noise[i]), -20, 20);
            real before = AT(move.steps, j)[i] * exp(-here), after = kept * before + move.rate * AT(move.noise, j)[i];
            move.log_ratio[i] += there - here + 0.5 * (after - before) * (after + before);
            AT(move.noise, j)[i] = after * exp(there) - AT(move.steps, j)[i];
        }
    }
    multiply(move.steps, move.noise, from_axes, FULL, count);
    EACH_COORDINATE(j) shift_coordinate(move, j, 1, AT(move.steps, j), count);
}
% endif

% if binary:
// Schäfer and Chopin (2013): each bit is a logistic regression on the bits before it. The diagonal is the intercept.
INLINE void propose_bits(SHARED Team *team, Move move, int count) {
    for (int drawing = 0; drawing < 2; drawing++)
        EACH_COORDINATE(j) {
            GLOBAL const real *row = move.matrix + j * MOVING;
            GLOBAL real *words = AT(move.proposed, moving_planes[j]);
            EACH(i, PADDED(count)) team->value[i] = row[j];
            for (int k = 0; k < j; k++) EACH(i, PADDED(count)) team->value[i] += row[k] * AT(move.noise, k)[i];
            bool held = move.means[MOVING + j] == 0;
            VECTORISED EACH(i, PADDED(count)) {
                real chance = clamp(inv_logit(team->value[i]), 0.002, 0.998);
                real u = smc_open_unit(smc_block(move.key, move.first + i, move.step_number, FOR_BIT, j).a);
                int bit = drawing && !held ? u < chance : word_to_int(words[i]);
                team->index[i] = bit;
                team->value[i] = (drawing ? -1 : 1) * smc_log_positive(bit ? chance : 1 - chance);
            }
            EACH(i, PADDED(count)) {
                move.log_ratio[i] += team->value[i];
                words[i] = int_to_word(team->index[i]);
                AT(move.noise, j)[i] = team->index[i];
            }
        }
}
% endif

INLINE void make_proposals(SHARED Team *team, Move move, int count, TABLES) {
    copy_planes(move.proposed, move.current, POINT, count);
    EACH(i, PADDED(count)) move.log_ratio[i] = 0;
    if (move.kind <= INDEPENDENT) propose_normally(team, move, count);
% if funnels:
    if (move.kind == FUNNEL) propose_in_funnel(team, move, count);
% endif
% if binary:
    if (move.kind == NESTED_LOGISTIC) propose_bits(team, move, count);
% endif
% if proposals:
    Stream stream;
    open_stream(&stream, move.key, move.first, move.step_number, FOR_OWN_PROPOSAL, 0);
% endif
% for number in range(len(proposals)):
    if (move.kind == OWN_FUNCTION + ${number})
        own_proposal${number}(move.log_ratio, move.proposed, PITCH, move.first, count, real_tables, int_tables, move.temperature, &stream);
% endfor
% if groups:
    if (move.kind <= FUNNEL) to_values(move.proposed, count);
    to_coordinates(move.proposed, count);
    if (move.kind <= FUNNEL)
        EACH(i, PADDED(count)) {
            real ratio = move.log_ratio[i] + AT(move.proposed, VOLUME)[i] - AT(move.current, VOLUME)[i];
            move.log_ratio[i] = (AT(move.proposed, EDGES)[i] == AT(move.current, EDGES)[i]) & !isnan(ratio) ? ratio : -INFINITY;
        }
% endif
    score_prior(team, move.proposed, PITCH, move.first, count, real_tables, int_tables);
    // The likelihood is never asked about a point off the prior's support.
    EACH(i, PADDED(count)) team->index[i] = !isfinite(team->value[i]) | (move.log_ratio[i] == -INFINITY);
    take_planes(team, move.proposed, move.current, LOG_PRIOR, count);
}

// The Metropolis test, for prior times likelihood^temperature where the likelihood is above `lowest`.
INLINE void decide(SHARED Team *team, Move move, int count, GLOBAL real *tallies, real lowest) {
    GLOBAL real *current = move.current, *proposed = move.proposed;
    real accepted = 0, jumped = 0, not_a_number = 0;
    VECTORISED EACH(i, PADDED(count)) {
        real likelihood = AT(proposed, LIKELIHOOD)[i], prior = AT(proposed, LOG_PRIOR)[i];
        real before_data = prior - AT(current, LOG_PRIOR)[i] + move.log_ratio[i];
        real log_ratio = before_data + (move.temperature > 0 ? move.temperature * LIKELIHOOD_GAIN(proposed, current, i) : 0);
        real u = smc_fine_unit(particle_words(move.key, move.first + i, move.step_number).a);
        bool possible = (i < count) & isfinite(prior);
        team->index[i] = possible & (likelihood > lowest) & (likelihood < INFINITY) & (smc_log_positive(u) < log_ratio);
        // A point that the prior alone rules out may well overflow.
        team->value[i] = possible & !(before_data < -30) & !((likelihood < INFINITY) & (move.log_ratio[i] < INFINITY));
    }
    SUMMING(accepted, not_a_number) EACH(i, PADDED(count)) {
        accepted += team->index[i];
        not_a_number += team->value[i];
    }
    EACH_COORDINATE(j) {
        GLOBAL const real *before = AT(current, moving_planes[j]), *after = AT(proposed, moving_planes[j]);
        real spread = move.means[MOVING + j], unit = spread > 0 ? 1 / spread : 0;
        bool integer = moving_integers[j];
        SUMMING(jumped) EACH(i, PADDED(count)) {
            real gap = (word_value(after[i], integer) - word_value(before[i], integer)) * unit;
            jumped += team->index[i] & !isnan(gap) ? LEAST(gap * gap, 16) : 0;
        }
    }
    take_planes(team, current, proposed, POINT, count);
    accepted = team_sum(team, accepted);
    jumped = team_sum(team, jumped);
    not_a_number = team_sum(team, not_a_number);
    if (LANE == 0) {
        tallies += move.arm * TALLIES;
        tallies[TRIED] += count;
        tallies[ACCEPTED] += accepted;
        tallies[JUMPED] += jumped;
        tallies[NOT_A_NUMBER] += not_a_number;
    }
}
