## One row for one tile: gather the ancestors, propagate, weight, and leave the tile's sums.
## A CPU works on a private copy of the tile, whose fixed layout lets the compiler vectorise the model.
<%namespace file="/runs/access.cl" import="load, store"/>
<%namespace name="passes" file="/filters/passes.cl"/>
<%! place = "work[{} * pitch + i]" %>
<%
    state_words = len(model.state.words)
    # With perturbed parameters (iterated filtering) each particle carries its own.
    carried = state_words + (len(model.params.words) if perturbed else 0)
    planes = carried + sum(monitors.values())

    # The common case on a GPU reads a parent straight into registers.
    direct = gpu and not (substeps or perturbed or conditional or distributed)
%>
#define CARRIED ${carried}
<%def name="weigh()">\
    if (schedule.observed) log_weight += user_log_likelihood(&s, &p, &d);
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

<%include file="/filters/inherit.cl" args="direct=direct"/>
<% parent = "source[{} * stride + team->index[i]]" if direct else place %>\
% if kind == "auxiliary":
    if (resampled && schedule.observed) {
        real log_mean = job->status->first_stage - job->status->log_mean;
        VECTORISED EACH(i, PADDED(count)) {
${passes.begin_particle(source=parent)}\
            team->value[i] += log_mean - user_log_lookahead(&s, &p, &d);
        }
    }
% endif
% if perturbed:
<%include file="/filters/perturb.cl" args="place=place, state_words=state_words"/>
% endif

    if (row == 0) {
        ${"" if model.rejects("init") else "VECTORISED"} EACH(i, PADDED(count)) {
${passes.begin_particle(source="0")}\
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
<%passes:each_particle function="transition" substep="substep + 1">\
        user_transition(&s, &p, &between, &rng);
</%passes:each_particle>\
    }
% else:
% if guided:
    else if (schedule.observed) {
<%passes:each_particle function="propose" source="${parent}" ahead="&ahead">\
        log_weight = user_propose(&s, &p, &d, &rng);
${weigh()}\
</%passes:each_particle>\
    }
% endif
    else {
<%passes:each_particle function="transition" source="${parent}" ahead="&ahead">\
        user_transition(&s, &p, &d, &rng);
% if not conditional and not guided:
${weigh()}\
% endif
</%passes:each_particle>\
    }
% endif
% if conditional:
    if (first + count == job->n && (count - 1) % LANES == LANE)
        for (int word = 0; word < ${state_words}; word++) work[word * pitch + count - 1] = reference_at(job, row)[word];
% endif
% if substeps or conditional:
<%passes:each_particle function="${None}">\
${weigh()}\
</%passes:each_particle>\
% endif
% if monitors:
    VECTORISED EACH(i, PADDED(count)) {
${passes.begin_particle()}\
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
