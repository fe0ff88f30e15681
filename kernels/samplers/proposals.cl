## Metropolis proposals. The host lists "arms", each a kind of proposal with a scale and a chance; at every step a
## batch picks one, and tallies how far it moved the particles so that the host can tune the chances.
<%! from gpusmc.samplers.moves.arms import Arm, Kind, Tally %>
${enumeration(Kind)}
${enumeration(Tally)}
enum { ARM_CUMULATIVE, ${", ".join(f"ARM_{name.upper()}" for name in Arm._fields)}, ARM_SIZE, TALLIES = ${len(Tally)} };

// `matrices` holds the means, the standard deviations (zero for a word that is held), and then square matrices row by row.
typedef struct {
    GLOBAL const real *means, *matrix;
    GLOBAL real *noise;  // a plane for each free word, then one for the log proposal ratio
    u64 key;
    int arm, kind, first, step_number, choice;
    real scale, rate, temperature;
} Move;

INLINE Move choose_move(GLOBAL const real *arms, GLOBAL const real *matrices, GLOBAL real *noise, int arm_count,
                        u64 key, int first, int step_number, real temperature) {
    Words words = smc_block(key, first, step_number, FOR_ARM, 0);
    int arm = 0;
    while (arm < arm_count - 1 && arms[arm * ARM_SIZE + ARM_CUMULATIVE] < smc_open_unit(words.a)) arm++;
    arms += arm * ARM_SIZE;
    Move move = {matrices, matrices + 2 * FREE + (size_t)arms[ARM_MATRIX] * FREE * FREE, noise, key, arm, (int)arms[ARM_KIND],
                 first, step_number, (int)multiply_high32(words.b, FREE), arms[ARM_SCALE], arms[ARM_RATE], temperature};
    return move;
}

INLINE void draw_noise(SHARED Team *team, Move move, size_t stride, int count, int planes) {
    for (int block = 0; 4 * block < planes; block++) {
        VECTORISED EACH(i, PADDED(count)) {
            Words words = smc_block(move.key, move.first + i, move.step_number, FOR_NOISE, block);
            real second, fourth;
            team->value[i] = smc_normal_pair(words.a, words.b, &second);
            team->value[2 * BATCH + i] = smc_normal_pair(words.c, words.d, &fourth);
            team->value[BATCH + i] = second;
            team->value[3 * BATCH + i] = fourth;
        }
        for (int k = 0; k < LEAST(4, planes - 4 * block); k++) EACH(i, PADDED(count)) PLANE(move.noise, 4 * block + k)[i] = team->value[k * BATCH + i];
    }
}

// Adds team->value to a free word. Rounding keeps an integer's steps symmetric.
INLINE void shift_word(SHARED Team *team, GLOBAL real *proposed, size_t stride, int count, int j) {
    GLOBAL real *words = PLANE(proposed, free_planes[j]);
    if (free_integers[j]) EACH(i, PADDED(count)) words[i] = int_to_word(word_to_int(words[i]) + (int)rint(clamp(team->value[i], -1e9, 1e9)));
    else EACH(i, PADDED(count)) words[i] += team->value[i];
}

// team->value = the sum over k < columns of row[k] * (plane k of the noise)
INLINE void combine(SHARED Team *team, Move move, GLOBAL const real *row, int columns, size_t stride, int count) {
    EACH(i, PADDED(count)) team->value[i] = 0;
    for (int k = 0; k < columns; k++) {
        real factor = row[k] * move.scale;
        if (factor != 0) EACH(i, PADDED(count)) team->value[i] += factor * PLANE(move.noise, k)[i];
    }
}

INLINE void make_proposals(SHARED Team *team, Move move, GLOBAL const real *current, GLOBAL real *proposed, size_t stride, int count, TABLES) {
    GLOBAL real *log_ratio = PLANE(move.noise, FREE);
    for (int plane = 0; plane < LOG_PRIOR; plane++) EACH(i, PADDED(count)) PLANE(proposed, plane)[i] = PLANE(current, plane)[i];
    EACH(i, PADDED(count)) log_ratio[i] = 0;
    int chosen[FREE], drawn = 0;
    if (move.kind == SUBSET)
        for (int j = 0; j < FREE; j++) {
            chosen[drawn] = j;
            drawn += smc_open_unit(smc_block(move.key, move.first, move.step_number, FOR_SUBSET, j).a) < move.rate || j == move.choice;
        }
    if (move.kind == INDEPENDENT) {
        // The second matrix is the inverse of the first, and whitens the current particle.
        for (int j = 0; j < FREE; j++) EACH(i, PADDED(count)) PLANE(move.noise, j)[i] = PLANE(current, free_planes[j])[i] - move.means[j];
        for (int j = 0; j < FREE; j++) {
            combine(team, move, move.matrix + (FREE + j) * FREE, j + 1, stride, count);
            EACH(i, PADDED(count)) log_ratio[i] -= 0.5 * team->value[i] * team->value[i];
            EACH(i, PADDED(count)) PLANE(proposed, free_planes[j])[i] = move.means[j];
        }
    }
    if (move.kind <= INDEPENDENT) {
        drawn = move.kind == SUBSET ? drawn : FREE;
        draw_noise(team, move, stride, count, drawn);
        for (int k = 0; k < drawn; k++) {
            GLOBAL const real *z = PLANE(move.noise, k);
            int j = move.kind == SUBSET ? chosen[k] : k;
            real step_size = move.scale * move.means[FREE + j];
            if (move.kind == SUBSET) EACH(i, PADDED(count)) team->value[i] = step_size * z[i];
            else combine(team, move, move.matrix + j * FREE, j + 1, stride, count);
            if (move.kind == INDEPENDENT) EACH(i, PADDED(count)) log_ratio[i] += 0.5 * z[i] * z[i];
            shift_word(team, proposed, stride, count, j);
        }
    }
% if binary:
    // Schäfer and Chopin (2013): each bit is a logistic regression on the bits before it. The diagonal is the intercept.
    if (move.kind == NESTED_LOGISTIC)
        for (int drawing = 0; drawing < 2; drawing++)
            for (int j = 0; j < FREE; j++) {
                combine(team, move, move.matrix + j * FREE, j, stride, count);
                GLOBAL real *words = PLANE(proposed, free_planes[j]);
                real intercept = move.matrix[j * FREE + j];
                bool held = move.means[FREE + j] == 0;
                VECTORISED EACH(i, PADDED(count)) {
                    real chance = clamp(inv_logit(team->value[i] + intercept), 0.002, 0.998);
                    real u = smc_open_unit(smc_block(move.key, move.first + i, move.step_number, FOR_BIT, j).a);
                    int bit = drawing && !held ? u < chance : word_to_int(words[i]);
                    team->index[i] = bit;
                    team->value[i] = (drawing ? -1 : 1) * smc_log_positive(bit ? chance : 1 - chance);
                }
                EACH(i, PADDED(count)) {
                    log_ratio[i] += team->value[i];
                    words[i] = int_to_word(team->index[i]);
                    PLANE(move.noise, j)[i] = team->index[i];
                }
            }
% endif
% if proposals:
    Stream stream;
    open_stream(&stream, move.key, move.first, move.step_number, FOR_OWN_PROPOSAL, 0);
% endif
% for number in range(len(proposals)):
    if (move.kind == OWN_FUNCTION + ${number})
        own_proposal${number}(log_ratio, proposed, stride, move.first, count, real_tables, int_tables, move.temperature, &stream);
% endfor
    score_prior(team, proposed, stride, move.first, count, real_tables, int_tables);
    // The likelihood is never asked about a point off the prior's support.
    for (int j = 0; j < FREE; j++)
        EACH(i, PADDED(count)) {
            real stay = PLANE(current, free_planes[j])[i], go = PLANE(proposed, free_planes[j])[i];
            PLANE(proposed, free_planes[j])[i] = isfinite(team->value[i]) ? go : stay;
        }
}

// The Metropolis test, for prior times likelihood^temperature where the likelihood is above `lowest`.
INLINE void decide(SHARED Team *team, Move move, GLOBAL const real *current, GLOBAL const real *proposed, GLOBAL real *target,
                   size_t stride, int count, GLOBAL real *tallies, real lowest) {
    real accepted = 0, jumped = 0, not_a_number = 0;
    VECTORISED EACH(i, PADDED(count)) {
        real likelihood = PLANE(proposed, LIKELIHOOD)[i], prior = PLANE(proposed, LOG_PRIOR)[i];
        real gain = likelihood - PLANE(current, LIKELIHOOD)[i] + (PLANE(proposed, LIKELIHOOD_LOST)[i] - PLANE(current, LIKELIHOOD_LOST)[i]);
        real log_ratio = prior - PLANE(current, LOG_PRIOR)[i] + (move.temperature > 0 ? move.temperature * gain : 0) + PLANE(move.noise, FREE)[i];
        real u = smc_fine_unit(smc_block(move.key, move.first + i, move.step_number, FOR_ACCEPTANCE, 0).a);
        bool possible = (i < count) & isfinite(prior);
        team->index[i] = possible & (likelihood > lowest) & (likelihood < INFINITY) & (smc_log_positive(u) < log_ratio);
        team->value[i] = possible & !((likelihood < INFINITY) & (PLANE(move.noise, FREE)[i] < INFINITY));
    }
    SUMMING(accepted, not_a_number) EACH(i, PADDED(count)) {
        accepted += team->index[i];
        not_a_number += team->value[i];
    }
    for (int j = 0; j < FREE; j++) {
        GLOBAL const real *before = PLANE(current, free_planes[j]), *after = PLANE(proposed, free_planes[j]);
        real spread = move.means[FREE + j], unit = spread > 0 ? 1 / spread : 0;
        bool integer = free_integers[j];
        SUMMING(jumped) EACH(i, PADDED(count)) {
            real gap = (word_value(after[i], integer) - word_value(before[i], integer)) * unit;
            jumped += team->index[i] ? gap * gap : 0;
        }
    }
    for (int plane = 0; plane < OWN_PLANES; plane++) {
        EACH(i, PADDED(count)) {
            real stay = PLANE(current, plane)[i], go = PLANE(proposed, plane)[i];
            team->value[i] = team->index[i] ? go : stay;
        }
        EACH(i, count) PLANE(target, plane)[i] = team->value[i];
    }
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
