## Hamiltonian moves, in coordinates z that the host's `matrices` whiten: a centre, a factor L, its inverse and its transpose.
## With `stiffness` 1, the motion under a standard normal is a rotation, done exactly, and only the rest of the force is
## applied in kicks (Casas, Sanz-Serna and Shaw, 2022). With 0 it is the leapfrog. A step of size t turns by 2 atan(t).
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="points" file="/samplers/points.cl"/>
<%namespace name="coordinates" file="/runs/coordinates.cl"/>
<%include file="/samplers/points.cl"/>
<%
    from gpusmc.samplers.moves.arms import Fate, Leap
    words, helpers = len(model.params.words), max(1, lanes // batch)
    planes = f"GLOBAL real *found, GLOBAL const real *words, GLOBAL real *gradient, int first, int count, GLOBAL u64 *scratch, {compiler.attr.TABLES}"
%>
${enumeration(Leap)}
${enumeration(Fate, "FATE_")}
#define WORDS ${words}
#define DIVERGENCE 1000

<%compiler:code>
real prior_at(const real *words, ${compiler.attr.TABLES}) {
    ${compiler.params("words", span)}
    return prior_of(&p);
}

real row_at(const real *words, const real *record, size_t record_pitch, ${compiler.attr.TABLES}) {
    ${compiler.params("words", span)}
    ${compiler.row()}
    return user_log_likelihood(&p, &d);
}

ENTRY void prior_slopes(${planes}) {
    EACH(i, count) {
        smc_where(-1, first + i, true);
        found[i] = smc_differentiate(prior_at(words + i, real_tables, int_tables), words, gradient);
    }
}

ENTRY void row_slopes(${planes}, GLOBAL const real *records, size_t record_pitch, GLOBAL const int *schedule, int rows, real last_share) {
    EACH(i, ${lanes if helpers > 1 else "count"}) {
        real sum = 0, lost = 0;
        for (int block = ${f"i / {batch}" if helpers > 1 else 0}; block < rows; block += ${32 * helpers}) {
            real part = 0;
            for (int row = block; row < min(block + ${32 * helpers}, rows); row += ${helpers}) {
                smc_where(row, first + ${f"min(i % {batch}, count - 1)" if helpers > 1 else "i"}, true);
                real share = row == rows - 1 ? last_share : 1;
                if (is_observed(schedule, row))
                    part += smc_differentiate(share * row_at(words + i, records + row, record_pitch, real_tables, int_tables), words, gradient);
            }
            add_compensated(&sum, &lost, part);
        }
        found[i] = sum;
        found[${span} + i] = lost;
    }
}

ENTRY void pull_back(GLOBAL real *gradient, GLOBAL real *point, int count) {
    EACH(i, count) {
<%points:each_part span="${span}" args="group">${coordinates.call("pull_back", group, span, f"gradient + word * {span} + i", "x")};</%points:each_part>
    }
}
</%compiler:code>

CONSTANT const int moving_words[MOVING] = {${", ".join(map(str, moving))}};

// A phase is z, and then the force on it.
enum { FORCE = ROWS_OF_A_MATRIX, PHASE = 2 * ROWS_OF_A_MATRIX };
typedef struct {
    GLOBAL real *current, *proposed, *phase, *next_phase, *momentum, *spare, *slopes, *size, *kinetic, *error, *fate;
    GLOBAL const real *centre, *factor, *records, *real_tables;
    GLOBAL const int *schedule, *int_tables;
    GLOBAL u64 *scratch;
    int first, count, record_pitch, rows;
    real last_share, pull, stiffness;
} Flight;
#define PARTICLES EACH(i, PADDED(f.count))

// Scores a point, and leaves in `spare` the gradient of the log-density of its coordinates.
INLINE void find_gradient(SHARED Team *team, Flight f, GLOBAL real *point) {
    for (int word = 0; word < 2 * WORDS; word++) PARTICLES AT(f.slopes, word)[i] = 0;
    prior_slopes(AT(point, LOG_PRIOR), point, f.slopes, f.first, f.count, f.scratch, f.real_tables, f.int_tables);
    PARTICLES {
        bool outside = !isfinite(AT(point, LOG_PRIOR)[i]) | (AT(point, EDGES)[i] > 0);
        f.fate[i] = outside & (f.fate[i] == FATE_FLYING) ? FATE_WALLED : f.fate[i];
        team->index[i] = f.fate[i] != FATE_FLYING;
    }
    // The likelihood is never asked about a point off the prior's support.
    take_planes(team, point, f.current, WORDS, f.count);
% if helpers > 1:
    // Each helper has a place in the planes too, for a copy of its particle and its share of the sums.
    SYNC;
    for (int word = 0; word < WORDS && LANE >= f.count; word++) {
        AT(point, word)[LANE] = AT(point, word)[LEAST(LANE % BATCH, f.count - 1)];
        AT(f.slopes, WORDS + word)[LANE] = 0;
    }
% endif
    row_slopes(AT(point, LIKELIHOOD), point, AT(f.slopes, WORDS), f.first, f.count, f.scratch, f.real_tables, f.int_tables, f.records, f.record_pitch,
               f.schedule, f.rows, f.last_share);
% if helpers > 1:
    SYNC;
    EACH(entry, (WORDS + 1) * f.count) {
        int word = entry / f.count;
        GLOBAL real *parts = (word < WORDS ? AT(f.slopes, WORDS + word) : AT(point, LIKELIHOOD)) + entry % f.count;
        real sum = 0, lost = 0;
        for (int part = 0; part < (word < WORDS ? 1 : 2) * LANES; part += BATCH) add_compensated(&sum, &lost, parts[part]);
        parts[0] = sum;
        if (word == WORDS) parts[PITCH] = lost;
    }
    SYNC;
% endif
    if (f.pull > 0)
        for (int word = 0; word < WORDS; word++) VECTORISED PARTICLES AT(f.slopes, word)[i] += f.pull * AT(f.slopes, WORDS + word)[i];
    pull_back(f.slopes, point, f.count);
    EACH_COORDINATE(j) VECTORISED PARTICLES AT(f.spare, j)[i] = AT(f.slopes, moving_words[j])[i];
}

// Half a step of the force, which leaves the kinetic energy in team->value.
INLINE void kick(SHARED Team *team, Flight f) {
    PARTICLES team->value[i] = 0;
    EACH_COORDINATE(j)
        VECTORISED PARTICLES {
            real momentum = AT(f.momentum, j)[i] + f.size[i] * (AT(f.next_phase, FORCE + j)[i] + f.stiffness * AT(f.next_phase, j)[i]);
            AT(f.momentum, j)[i] = momentum;
            team->value[i] += 0.5 * momentum * momentum;
        }
}

INLINE void drift(SHARED Team *team, Flight f) {
    VECTORISED PARTICLES team->value[i] = 2 / (1 + f.stiffness * f.size[i] * f.size[i]);
    EACH_COORDINATE(j)
        VECTORISED PARTICLES {
            real cosine = team->value[i] - 1, sine = team->value[i] * f.size[i], z = AT(f.next_phase, j)[i], momentum = AT(f.momentum, j)[i];
            AT(f.next_phase, j)[i] = cosine * z + sine * momentum;
            AT(f.momentum, j)[i] = cosine * momentum - f.stiffness * sine * z;
        }
    multiply(f.spare, f.next_phase, f.factor, LOWER, f.count);
    EACH_COORDINATE(j) VECTORISED PARTICLES AT(f.proposed, moving_planes[j])[i] = f.centre[j] + AT(f.spare, j)[i];
% if groups:
    to_values(f.proposed, f.count);
    to_coordinates(f.proposed, f.count);
% endif
}

// Brings each particle's error in energy, and its fate, up to date. Returns whether any may still be flying.
INLINE bool check_energy(SHARED Team *team, Flight f, bool first_leap) {
    real flying = ${int(gpu)};
    PARTICLES {
        real gain = AT(f.proposed, LOG_PRIOR)[i] - AT(f.current, LOG_PRIOR)[i] + AT(f.proposed, VOLUME)[i] - AT(f.current, VOLUME)[i];
        real likelihood = AT(f.proposed, LIKELIHOOD)[i], fate = f.fate[i];
        real error = team->value[i] - f.kinetic[i] - gain - (f.pull > 0 ? f.pull * LIKELIHOOD_GAIN(f.proposed, f.current, i) : 0);
        bool calm = f.error[i] < 5;
        if (fate == FATE_FLYING && calm && likelihood == -INFINITY) fate = FATE_WALLED;
        else if (fate == FATE_FLYING && calm && !(likelihood < INFINITY) && gain > -30) fate = FATE_NOT_A_NUMBER;
        else if (fate == FATE_FLYING && !(isfinite(error) && error < DIVERGENCE)) fate = FATE_DIVERGED;
        // Only a step that is too long meets a wall at once.
        f.error[i] = fate == FATE_FLYING ? error : (fate == FATE_DIVERGED) | first_leap ? INFINITY : f.error[i];
        f.fate[i] = fate;
        flying += (fate == FATE_FLYING) & (i < f.count);
    }
    return flying > 0;
}

// The dynamics follow prior times likelihood^pull, and the test is for likelihood^temperature above `lowest`.
// With no steps, it writes the gradients to `marks`. With `size_pitch`, each particle scales its steps by its entry of `sizes`,
// which learns at `learning_rate`. `trace` gets the phase and the fate.
KERNEL void fly(${points.attr.CLOUD}, ${points.attr.DATA}, ${points.attr.WORK}, ${points.attr.ARMS},
                GLOBAL u64 *scratch, GLOBAL real *sizes, GLOBAL real *marks, GLOBAL real *trace, u64 scratch_pitch, u64 marks_offset, int size_pitch, int first_step,
                int steps, int chain_pitch, int entry, real temperature, real pull, real lowest, real stiffness, real learning_rate, real wanted) {
${points.begin()}\
    work += (size_t)TEAM * work_planes * PITCH;
    matrices += (first >= split) * half_pitch;
    GLOBAL real *phases = AT(work, 2 * POINT), *rest = AT(phases, 3 * PHASE + 2 * WORDS);
    Flight f = {work, AT(work, POINT), phases, AT(phases, PHASE), AT(phases, 2 * PHASE), AT(phases, 2 * PHASE + FORCE), AT(phases, 3 * PHASE), rest,
                AT(rest, 1), AT(rest, 2), AT(rest, 3), matrices, matrices + MOVING, records, real_tables, schedule, int_tables,
                scratch + TEAM * scratch_pitch, first, count, record_pitch, rows, last_share, pull, stiffness};
    GLOBAL const real *inverse = f.factor + ROWS_OF_A_MATRIX * MOVING, *transpose = inverse + ROWS_OF_A_MATRIX * MOVING;
    load_point(f.current, particles, stride, count);
    for (int k = 0; k < GREATEST(steps, 1); k++) {
        // A GPU's steps are cut into launches by the clock, so there each starts as a launch would.
        if (k == 0 || ${int(gpu)}) {
            copy_planes(f.proposed, f.current, POINT, count);
            PARTICLES f.fate[i] = FATE_FLYING;
            find_gradient(&team, f, f.proposed);
            if (!steps) {
                EACH_COORDINATE(j) PARTICLES PLANE(marks + marks_offset, j)[start + i] = f.fate[i] == FATE_FLYING ? AT(f.spare, j)[i] : NAN;
                return;
            }
            multiply(AT(f.phase, FORCE), f.spare, transpose, UPPER, count);
            EACH_COORDINATE(j) PARTICLES AT(f.spare, j)[i] = AT(f.current, moving_planes[j])[i] - f.centre[j];
            multiply(f.phase, f.spare, inverse, LOWER, count);
        }
        int step_number = first_step + k, arm = choose_arm(arms, arm_count, batch_words(key, first, step_number).a);
        int leaps = (int)arms[arm * ARM_SIZE + ARM_LEAPS];
        real scale = arms[arm * ARM_SIZE + ARM_SCALE];
        copy_planes(f.next_phase, f.phase, PHASE, count);
        draw_noise(&team, f.momentum, MOVING, key, first, step_number, count);
        PARTICLES {
            // Steps vary, so that no orbit closes, and now and then they are short enough for a narrow place.
            Words words = particle_words(key, first + i, step_number);
            f.size[i] = scale * sizes[(start + LEAST(i, count - 1)) * size_pitch] * (0.75 + 0.5 * smc_open_unit(words.b)) * (words.c < 0x14000000u ? 0.3 : 1);
            f.kinetic[i] = f.error[i] = 0;
            f.fate[i] = (AT(f.current, EDGES)[i] > 0) | !isfinite(AT(f.current, LIKELIHOOD)[i]) ? FATE_GROUNDED : FATE_FLYING;
        }
        EACH_COORDINATE(j) VECTORISED PARTICLES f.kinetic[i] += 0.5 * AT(f.momentum, j)[i] * AT(f.momentum, j)[i];
        for (int leap = 0; leap < leaps; leap++) {
            kick(&team, f);
            drift(&team, f);
            find_gradient(&team, f, f.proposed);
            multiply(AT(f.next_phase, FORCE), f.spare, transpose, UPPER, count);
            kick(&team, f);
            if (!check_energy(&team, f, leap == 0)) break;
        }
        real ${", ".join(f"{entry.name.lower()} = 0" for entry in Leap)};
        PARTICLES team.value[i] = 0;
        EACH_COORDINATE(j)
            VECTORISED PARTICLES team.value[i] += (AT(f.next_phase, j)[i] - AT(f.phase, j)[i]) * (AT(f.next_phase, j)[i] - AT(f.phase, j)[i]);
        PARTICLES team.index[i] = 0;
        EACH(i, count) {
            real u = smc_fine_unit(particle_words(key, first + i, step_number).a), fate = f.fate[i], chance = exp(LEAST(-f.error[i], 0));
            real log_ratio = (temperature == pull ? 0 : (temperature - pull) * LIKELIHOOD_GAIN(f.proposed, f.current, i)) - f.error[i];
            team.index[i] = (fate == FATE_FLYING) & (AT(f.proposed, LIKELIHOOD)[i] > lowest) & (smc_log_positive(u) < log_ratio);
            tried += 1;
            accepted += team.index[i];
            jumped += team.index[i] ? team.value[i] : 0;
            not_a_number += fate == FATE_NOT_A_NUMBER;
            flown += fate != FATE_GROUNDED;
            smooth += fate != FATE_GROUNDED ? chance : 0;
            walled += fate == FATE_WALLED;
            diverged += fate == FATE_DIVERGED;
            if (learning_rate > 0) sizes[start + i] = clamp(sizes[start + i] * exp(learning_rate * (chance - wanted)), 1e-30, 1e6);
        }
        take_planes(&team, f.current, f.proposed, POINT, count);
        take_planes(&team, f.phase, f.next_phase, PHASE, count);
        // A particle that was stopped has left NaN in its coordinates.
        copy_planes(f.proposed, f.current, POINT, count);
        GLOBAL real *tally = tallies + ((size_t)(first_team + TEAM) * arm_count + arm) * ${len(Leap)};
% for entry in Leap:
        ${entry.name.lower()} = team_sum(&team, ${entry.name.lower()});
        if (LANE == 0) tally[${entry.name}] += ${entry.name.lower()};
% endfor
        if (chain_pitch || k == steps - 1) store_point(particles + (size_t)(k + 1) * chain_pitch, stride, f.current, count);
    }
    if (entry >= 0)
        for (int j = 0; j <= 2 * MOVING; j++)
            EACH(i, count) trace[((size_t)entry * (2 * MOVING + 1) + j) * n + start + i] = j == 2 * MOVING ? f.fate[i] : AT(f.phase, j < MOVING ? j : FORCE + j - MOVING)[i];
}
