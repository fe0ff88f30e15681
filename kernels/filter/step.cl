## One row for one tile: gather the ancestors, propagate, weight, and leave the tile's sums.
## A CPU works on a private copy of the tile, whose fixed layout lets the compiler vectorise the model.
<%namespace file="/access.cl" import="load, store"/>
<%! place = "work[{} * pitch + i]" %>
<%
    state_words = len(model.state.words)
    # With perturbed parameters (iterated filtering) each particle carries its own.
    carried = state_words + (len(model.params.words) if perturbed else 0)
    planes = carried + sum(monitors.values())

    # The common case on a GPU reads a parent straight into registers.
    direct = gpu and not (substeps or perturbed or conditional or distributed)
%>
<%def name="begin_particle(purpose='FOR_STATE', source=place)">\
    State s;
${load("s", model.state, source)}\
% if perturbed:
${load("p", model.params, place, len(model.state.words))}\
% endif
    Rng rng = smc_stream(key, first + i, row, ${purpose});
% if quasi:
    use_sobol(&rng, job->sobol, tile, i);
% endif
</%def>

<%def name="weigh()">\
    if (schedule.observed) log_weight += user_log_likelihood(&s, &p, &d);
</%def>

## Runs the caller's body, which calls `function`, on every particle. If that uses rejection samplers, a CPU makes passes
## of rising cost, each for the particles that the last left unfinished. All passes draw the same numbers, so the result
## is exact.
<%def name="each_particle(function, substep='0', source=place)">\
<%
    hurry = function and model.rejects(function)
    normals = model.normals(function) if function and not gpu and not quasi else 0
    # The first pass gives every large count one stand-in value, on which an open-ended loop might never end.
    counts = any("poisson" in name or "binomial" in name for name in hurry or ()) and not model.has_open_loops
    passes = ["INVERTING"] * counts + ["ATTEMPTING", "UNHURRIED"] if hurry and not gpu else ["UNHURRIED"]
%>\
% if normals:
    real pool[${normals} * TILE] __attribute__((aligned(64)));
    fill_pool(pool, ${normals} * PADDED(count), key, first, row, FOR_POOL | SUBSTEP(${substep}));
% endif
% if len(passes) > 1:
    int waiting = count;
    EACH(i, PADDED(count)) team->index[i] = 1;
% endif
% for level in passes:
<% hurried = level != "UNHURRIED" %>\
% if hurried:
    if (waiting > count / 8) {
    waiting = 0;
    VECTORISED EACH(i, PADDED(count)) {
% elif len(passes) > 1:
    if (waiting > 0) {
    EACH(i, PADDED(count)) {
        if (!team->index[i]) continue;
% else:
    {
    VECTORISED EACH(i, PADDED(count)) {
% endif
${begin_particle(f"FOR_STATE | SUBSTEP({substep})", source)}\
% if normals:
        rng.pool = pool + i, rng.pooled = ${normals}, rng.pool_pitch = PADDED(count);
% endif
        rng.hurried = ${level};
        real log_weight = 0, before = team->value[i];
${caller.body()}\
        // A particle of no weight stays so, whatever becomes of it.
        log_weight = before == -INFINITY ? before : rng.invalid ? NAN : before + log_weight;
% if hurried:
        bool unchanged = rng.unfinished | !team->index[i];
        waiting += team->index[i] &= rng.unfinished;
        log_weight = unchanged ? before : log_weight;
% endif
        team->value[i] = log_weight;
${store("s", model.state, place, unless="unchanged" if hurried else None)}\
    }
    }
% endfor
</%def>

INLINE void propagate(SHARED Team *team, const Job *job, int tile, int row) {
    int first = tile * TILE, start = start_of(job, tile), count = count_in(tile, job->n);
    size_t stride = job->stride;
    GLOBAL real *target = states_at(job, row) + start;
    GLOBAL const real *source = states_at(job, GREATEST(row, 1) - 1);
% if gpu:
    GLOBAL real *work = target;
    size_t pitch = stride;
% else:
    enum { pitch = TILE + 16 };
    real work[${planes} * pitch] __attribute__((aligned(64)));
% endif
    Schedule schedule = ROW_SCHEDULE(job, row);
    Params p = MEMBER_PARAMS(job);
    Data d = ROW_RECORD(job, row);
    u64 key = job->key;
    bool resampled = row > 0 && job->status->resample;

    if (resampled) {
        find_parents(team, job->ends, LEAST(job->n - job->first_tile * TILE, job->own_tiles * TILE), first, count);
% if quasi:
        EACH(i, PADDED(count)) team->index[i] = sorted_order(job)[team->index[i]];
% endif
        EACH(i, PADDED(count)) team->value[i] = 0;
    } else {
% if gpu or history or conditional:
        EACH(i, PADDED(count)) team->index[i] = start + i;
% endif
        GLOBAL const real *log_weights = log_weights_at(job, GREATEST(row, 1) - 1) + start;
        real log_mean = job->status->log_mean;
        if (row > 0) EACH(i, PADDED(count)) team->value[i] = log_weights[i] - log_mean;
        else EACH(i, PADDED(count)) team->value[i] = 0;
    }
% if scheme.split == "branching":
    // `draws` is the expected size, and n the room for it; places beyond the actual size get no weight.
    if (resampled || row == 0) {
        int size = row ? job->status->draws : job->draws;
        real share = log((real)job->n / job->draws);
        EACH(i, PADDED(count)) team->value[i] = first + i < size ? share : -INFINITY;
    }
% endif
% if conditional:
    if (row > 0 && first + count == job->n) choose_reference_parent(team, job, row, count - 1);
% endif
% if history:
    EACH(i, count) job->ancestors[slot_of(job, row, job->slots) * stride + start + i] = team->index[i];
% endif
% if distributed:
    // Children of other processes' particles have been delivered already.
    if (resampled)
        EACH(i, count) if (first + i < job->first_local || first + i >= job->last_local) team->index[i] = -1;
    if (resampled && (first < job->first_local || first + count > job->last_local))
        for (int word = 0; word < ${carried}; word++)
            EACH(i, PADDED(count))
                work[word * pitch + i] = team->index[i] < 0 ? target[word * stride + i] : source[word * stride + team->index[i]];
    else
% endif
% if not direct:
    if (resampled)
        for (int word = 0; word < ${carried}; word += 4) {
            GLOBAL const real *planes[4];
            UNROLL for (int k = 0; k < 4; k++) planes[k] = source + (word + k) * stride;
            VECTORISED EACH(i, PADDED(count)) {
                u32 parent = team->index[i];
                UNROLL for (int k = 0; k < 4; k++) if (word + k < ${carried}) work[(word + k) * pitch + i] = planes[k][parent];
            }
        }
    else if (row > 0 || ${int(bool(perturbed))})
        for (int word = 0; word < ${carried}; word++) VECTORISED EACH(i, PADDED(count)) work[word * pitch + i] = source[word * stride + start + i];
% endif
<% parent = "source[{} * stride + team->index[i]]" if direct else place %>\
% if kind == "auxiliary":
    if (resampled && schedule.observed) {
        real log_mean = job->status->first_stage - job->status->log_mean;
        VECTORISED EACH(i, PADDED(count)) {
${begin_particle(source=parent)}\
            team->value[i] += log_mean - user_log_lookahead(&s, &p, &d);
        }
    }
% endif
% if perturbed:
<%include file="/filter/perturb.cl" args="place=place, state_words=state_words"/>
% endif

    if (row == 0) {
        ${"" if model.rejects("init") else "VECTORISED"} EACH(i, PADDED(count)) {
${begin_particle(source="0")}\
            real log_weight = 0;
% if substeps:
            Data opening = RECORD(job, schedule.first_substep - 1);
            user_init(&s, &p, &opening, &rng);
% else:
% if guided and "propose_init" in model.functions:
            if (schedule.observed) log_weight = user_propose_init(&s, &p, &d, &rng);
            else
% endif
            user_init(&s, &p, &d, &rng);
% if not conditional:
${weigh()}\
% endif
% endif
            team->value[i] += rng.invalid ? NAN : log_weight;
${store("s", model.state, place)}\
        }
    }
% if substeps:
% for number, word in enumerate(model.state.words):
% if word.field in model.accumulators.named:
    if (row > 0) EACH(i, PADDED(count)) ${place.format(number)} = 0;
% endif
% endfor
    for (int substep = 0; substep < schedule.substeps; substep++) {
        Data between = RECORD(job, schedule.first_substep + substep);
<%self:each_particle function="transition" substep="substep + 1">\
        user_transition(&s, &p, &between, &rng);
</%self:each_particle>\
    }
% else:
% if guided:
    else if (schedule.observed) {
<%self:each_particle function="propose" source="${parent}">\
        log_weight = user_propose(&s, &p, &d, &rng);
${weigh()}\
</%self:each_particle>\
    }
% endif
    else {
<%self:each_particle function="transition" source="${parent}">\
        user_transition(&s, &p, &d, &rng);
% if not conditional and not guided:
${weigh()}\
% endif
</%self:each_particle>\
    }
% endif
% if conditional:
    if (first + count == job->n && (count - 1) % LANES == LANE)
        for (int word = 0; word < ${state_words}; word++) work[word * pitch + count - 1] = reference_at(job, row)[word];
% endif
% if substeps or conditional:
<%self:each_particle function="${None}">\
${weigh()}\
</%self:each_particle>\
% endif
% if monitors:
    VECTORISED EACH(i, PADDED(count)) {
${begin_particle()}\
        real out[${planes - carried}];
<% offset = 0 %>\
% for name, size in monitors.items():
        ${model.call(name, out=f"out + {offset}")};
<% offset += size %>\
% endfor
        UNROLL for (int k = 0; k < ${planes - carried}; k++) work[(${carried} + k) * pitch + i] = out[k];
    }
% endif

    GLOBAL real *log_weights = log_weights_at(job, row) + start;
    VECTORISED EACH(i, PADDED(count)) log_weights[i] = team->value[i];
% if not gpu:
    for (int word = 0; word < ${planes}; word++) VECTORISED EACH(i, PADDED(count)) target[word * stride + i] = work[word * pitch + i];
% endif
    real total;
    int heaviest = summarise_weights(team, job, tile, count, &total);
<% integers = [f"column == {k}" for k, word in enumerate(model.state.words) if word.integer] %>\
    for (int column = 0; column < job->columns; column++)
        summarise_column(team, job, tile, count, column, work + column * pitch, ${" || ".join(integers) or "false"}, heaviest, total);
}

INLINE void end_row(SHARED Team *team, const Job *job, int row) {
    bool resample = conclude(team, job, row, ROW_SCHEDULE(job, row).observed);
% if not two_stage:
    if (resample) plan_draws(team, job, row, job->draws);
% endif
}
