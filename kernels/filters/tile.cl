## The particles of one tile in one row, and the functions that run a model's own over them.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="score" file="/filters/score.cl"/>

<%!
    # What ROW_INPUTS and ROW_SCHEDULE need of a job.
    INPUTS = """GLOBAL const real *params, GLOBAL const real *records, GLOBAL const int *schedule, GLOBAL const real *real_tables,
        GLOBAL const int *int_tables, u64 params_offset, int params_pitch, int record_pitch, int first_record"""
%>
<%def name="declare()">\
// A CPU works on a private copy of the tile, which stays in its cache.
typedef struct {
    ${"GLOBAL " if gpu else ""}real *words;
    GLOBAL const real *parents;  // the planes of the row before
    size_t stride;
    u64 key;
    int number, count, row;
    int direction;  // for the score: the parameter whose derivatives are being carried
% if quasi:
    GLOBAL const u32 *sobol;
% endif
} Particles;

#define WORD(t, word, i) (t).words[(word) * ${"(t).stride" if gpu else pitch} + (i)]
#define TILE_OF(team, t) (t).words, (t).parents, (t).stride, (team)->value, (team)->index, (t).number * TILE, (t).count, (t).row
</%def>

## The arguments of an entry that TILE_OF and UNPACKED fill.
<%def name="arguments()">${"GLOBAL " if gpu else ""}real *words, GLOBAL const real *parents, size_t stride, SHARED real *log_weights,
        SHARED const int *chosen, int first, int count, int row, ${compiler.attr.INPUTS}</%def>
<%def name="own_pitch()">${"stride" if gpu else pitch}</%def>

## Declares particle i's `s`, `p` and `d`, and its log-weight `before`. The state is its "own", its "parent"'s, or "zero".
<%def name="read_particle(source='own')">\
        real before = log_weights[i];
        smc_where(row, first + i, before != -INFINITY);
% if source == "zero":
        State s = {0};
% elif source == "parent":
        ${compiler.state("parents + chosen[i]", "stride")}
% else:
        ${compiler.state("words + i", capture(own_pitch))}
% endif
        ${compiler.params()}
% for field in (field for field in model.params.fields if {*(perturbed or ())[model.params.spans[field.name]]} - {"fixed"}):
<% first = len(model.state.words) + model.params.spans[field.name].start %>\
        for (int k = 0; k < ${field.size}; k++) ((real *)&p.${field.name})[k] = words[(${first} + k) * ${own_pitch()} + i];
% endfor
        ${compiler.row()}
</%def>

## Defines the function `name`, which runs the model's `function` on every particle and then, if `weighs` and the row is
## observed, adds its likelihood to the log-weights in team->value.
## A row's draws come in `parts`: init and each sub-step, or else just one.
<%def name="mover(name, function, weighs, source='own')">\
<%compiler:code>
ENTRY void ${name}_of(${arguments()}, Stream *stream, bool observed${", GLOBAL const u32 *sobol, int part, int parts" if quasi else ""}${", int direction" if tangents else ""}) {
    EACH(i, count) {
${read_particle(source)}\
% if tangents:
${score.read_tangents(source, capture(own_pitch))}\
% endif
        Rng rng = smc_rng(i);
% if quasi:
        use_sobol(&rng, sobol, first / TILE, i, part, parts);
% endif
        real log_weight = 0;
% if function:
        ${"log_weight = " if function.startswith("propose") else ""}user_${function}(&s, &p, &d, &rng);
% endif
% if weighs:
        if (observed) log_weight += user_log_likelihood(&s, &p, &d);
% endif
        // A particle of no weight stays so, whatever becomes of it.
        log_weights[i] = before == -INFINITY ? before : rng.invalid ? NAN : before + log_weight;
% if function:
${compiler.store("s", model.state, "words + i", capture(own_pitch), model.functions[function].writes["State"] if source == "own" else None)}\
% endif
% if tangents:
${score.write_tangents(function, capture(own_pitch))}\
% endif
    }
}
</%compiler:code>
INLINE void ${name}(SHARED Team *team, Particles t, Inputs inputs, bool observed, int part, int parts, Ahead *ahead) {
    Stream stream;
    open_stream(&stream, t.key, t.number * TILE, t.row, FOR_STATE | PART(part), ahead);
    ${name}_of(TILE_OF(team, t), UNPACKED(inputs), &stream, observed${", t.sobol, part, parts" if quasi else ""}${", t.direction" if tangents else ""});
}
</%def>
