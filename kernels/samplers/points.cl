## What the kernels that move parameters share. A team takes a small batch of particles, so that a few thousand still fill
## a device, and works on them in its own planes of `work`. A point there is a particle's planes, and then its coordinates.
## If a GPU's batch is smaller than its team, several HELPERS share each particle's rows.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="coordinates" file="/runs/coordinates.cl"/>
<%!
    # Not macros, because the host reads a kernel's arguments from its declaration.
    CLOUD = """GLOBAL real *states, GLOBAL const real *real_tables, GLOBAL const int *int_tables, u64 offset,
        u64 spare_offset, u64 seed, int stride, int n, int first_particle, int first_team, u32 epoch"""
    DATA = "GLOBAL const real *records, GLOBAL const int *schedule, int record_pitch, int rows, real last_share"
    WORK = "GLOBAL real *work, int work_planes"
    # Each half of the population has its own `matrices`, fitted to the other half.
    ARMS = "GLOBAL const real *arms, GLOBAL const real *matrices, GLOBAL real *tallies, int arm_count, int split, int half_pitch"
%>
<%
    from gpusmc.samplers.moves.arms import Arm
    words, grouped = len(model.params.words), {word for group in groups for word in group.words}
%>
<%include file="/runs/model.cl"/>
<%include file="/samplers/particles.cl"/>
% if groups:
<%include file="/runs/coordinates.cl"/>
% endif
#define BATCH ${batch}
#define HELPERS ${max(1, lanes // batch)}
#define PITCH ${span}
#define AT(planes, plane) ((planes) + (plane) * PITCH)
#define MOVING ${len(moving)}
% if dialect == "cuda":
// Unrolled, these loops would keep every plane's address in a register across the model's own work.
#define ONE_BY_ONE _Pragma("unroll 1")
#undef EACH
#define EACH(i, count) ONE_BY_ONE for (int i = LANE; i < (count); i += LANES)
% else:
#define ONE_BY_ONE
% endif
#define EACH_COORDINATE(j) ONE_BY_ONE for (int j = 0; j < MOVING; j++)
#define ROWS_OF_A_MATRIX ((MOVING + 3) & ~3)
enum { VOLUME = OWN_PLANES, EDGES, COORDINATES, POINT = COORDINATES + ${words if groups else 0} };
enum { LOWER = 1, UPPER, FULL };
enum { ARM_CUMULATIVE, ${", ".join(f"ARM_{name.upper()}" for name in Arm._fields)}, ARM_SIZE };
// A word with no support is its own coordinate.
CONSTANT const int moving_planes[MOVING] = {${", ".join(f"COORDINATES + {word}" if word in grouped else str(word) for word in moving)}};
CONSTANT const int moving_integers[MOVING] = {${", ".join(str(int(model.params.words[word].integer)) for word in moving)}};

<%def name="begin()">\
    DECLARE_SHARED Team team;
    int start = (first_team + TEAM) * BATCH, count = LEAST(BATCH, n - start), first = first_particle + start;
    GLOBAL real *particles = states + offset + start;
    u64 key = smc_key(seed, 0, epoch);
</%def>

## Runs the body for each part of each group, with `x` at its words and `u` at its coordinates.
<%def name="each_part(span)">\
% for group in groups:
        for (int word = ${group.first}; word < ${group.words.stop}; word += ${group.size}) {
            real *x = point + word * ${span} + i, *u = x + ${len(model.params.words) + 5} * ${span};
            ${caller.body(group=group)}
        }
% endfor
</%def>

<%compiler:code>
ENTRY void to_coordinates(GLOBAL real *point, int count) {
    EACH(i, count) {
        real volume = 0, edges = 0;
<%self:each_part span="${span}" args="group">
            real own = ${coordinates.call("volume_of", group, span, "x")};
            ${coordinates.call("coordinates", group, span, "u", "x")};
            // A part on its edge stays there, as a point mass.
            for (int k = 0; k < ${group.size}; k++) {
                real found = u[k * ${span}];
                u[k * ${span}] = own > -INFINITY ? found : NAN;
            }
            volume += own > -INFINITY ? own : 0;
            edges += !(own > -INFINITY);
</%self:each_part>
        point[${(words + 3) * span} + i] = volume;
        point[${(words + 4) * span} + i] = edges;
    }
}

// Brings the words up to date with coordinates that have moved. Follow it with to_coordinates.
ENTRY void to_values(GLOBAL real *point, int count) {
    EACH(i, count) {
<%self:each_part span="${span}" args="group">${coordinates.call("values", group, span, "x", "u")};</%self:each_part>
    }
}

// Planes `out` = a matrix times planes `in`, taking the `parts` of it below (1) and above (2) the diagonal.
// Four rows at once share each load.
ENTRY void multiply(GLOBAL real *out, GLOBAL const real *in, GLOBAL const real *matrix, int parts, int count) {
    EACH(i, count) {
        for (int row = 0; row < ${len(moving)}; row += 4) {
            const real *entries = matrix + row * ${len(moving)};
            real sums[4] = {0};
            for (int k = parts & 1 ? 0 : row; k < (parts & 2 ? ${len(moving)} : min(row + 4, ${len(moving)})); k++) {
                real value = in[k * ${span} + i];
% for line in range(4):
                sums[${line}] += entries[${line * len(moving)} + k] * value;
% endfor
            }
% for line in range(4):
            out[(row + ${line}) * ${span} + i] = sums[${line}];
% endfor
        }
    }
}
</%compiler:code>

INLINE void copy_planes(GLOBAL real *target, GLOBAL const real *source, int planes, int count) {
    ONE_BY_ONE for (int plane = 0; plane < planes; plane++) VECTORISED EACH(i, PADDED(count)) AT(target, plane)[i] = AT(source, plane)[i];
}

// Where team->index is set.
INLINE void take_planes(SHARED Team *team, GLOBAL real *target, GLOBAL const real *source, int planes, int count) {
    ONE_BY_ONE for (int plane = 0; plane < planes; plane++)
        VECTORISED EACH(i, PADDED(count)) {
            real stay = AT(target, plane)[i], go = AT(source, plane)[i];
            AT(target, plane)[i] = team->index[i] ? go : stay;
        }
}

// Whole vectors would reach into particles that another team is writing, so the last one fills the padding.
INLINE void load_point(GLOBAL real *point, GLOBAL const real *particles, size_t stride, int count) {
    ONE_BY_ONE for (int plane = 0; plane < OWN_PLANES; plane++) {
        EACH(i, count) AT(point, plane)[i] = PLANE(particles, plane)[i];
        for (int i = count; i < PADDED(count); i++) AT(point, plane)[i] = PLANE(particles, plane)[count - 1];
    }
    to_coordinates(point, count);
}

INLINE void store_point(GLOBAL real *particles, size_t stride, GLOBAL const real *point, int count) {
    ONE_BY_ONE for (int plane = 0; plane < OWN_PLANES; plane++) EACH(i, count) PLANE(particles, plane)[i] = AT(point, plane)[i];
}

INLINE void draw_noise(SHARED Team *team, GLOBAL real *noise, int planes, u64 key, int first, int step_number, int count) {
    for (int block = 0; 4 * block < planes; block++) {
        VECTORISED EACH(i, PADDED(count)) {
            Words words = smc_block(key, first + i, step_number, FOR_NOISE, block);
            real second, fourth;
            team->value[i] = smc_normal_pair(words.a, words.b, &second);
            team->value[2 * BATCH + i] = smc_normal_pair(words.c, words.d, &fourth);
            team->value[BATCH + i] = second;
            team->value[3 * BATCH + i] = fourth;
        }
        for (int k = 0; k < LEAST(4, planes - 4 * block); k++) EACH(i, PADDED(count)) AT(noise, 4 * block + k)[i] = team->value[k * BATCH + i];
    }
}

// The host lists "arms", each a kind of proposal with a scale and a chance. At every step a batch picks one, and
// tallies how far it moved the particles so that the host can tune the chances. Markov chains all take `one_arm`, so
// that they can be cut into batches in any way.
INLINE Words batch_words(u64 key, int first, int step_number) { return smc_block(key, ${"0" if context.get("one_arm") else "first"}, step_number, FOR_ARM, 0); }
INLINE int choose_arm(GLOBAL const real *arms, int arm_count, u32 word) {
    int arm = 0;
    while (arm < arm_count - 1 && arms[arm * ARM_SIZE + ARM_CUMULATIVE] < smc_open_unit(word)) arm++;
    return arm;
}

// Word a is for a step's test of acceptance, and the others for its size.
INLINE Words particle_words(u64 key, int particle, int step_number) { return smc_block(key, particle, step_number, FOR_ACCEPTANCE, 0); }

#define LIKELIHOOD_GAIN(proposed, current, i) (AT(proposed, LIKELIHOOD)[i] - AT(current, LIKELIHOOD)[i] + (AT(proposed, LIKELIHOOD_LOST)[i] - AT(current, LIKELIHOOD_LOST)[i]))
