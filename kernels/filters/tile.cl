## The particles of one tile in one row, and the functions that run a model's own over them.
<%namespace name="compiler" file="/runs/compiler.cl"/>

<%def name="declare()">\
// A CPU works on a private copy of the tile, which stays in its cache.
typedef struct {
    ${"GLOBAL " if gpu else ""}real *words;
    GLOBAL const real *parents;  // the planes of the row before
    size_t stride;
    u64 key;
    int number, count, row;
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
% if perturbed:
        ${compiler.params(f"words + {len(model.state.words)} * {capture(own_pitch)} + i", capture(own_pitch))}
% else:
        ${compiler.params()}
% endif
        ${compiler.row()}
</%def>

## Defines the function `name`, which runs the model's `function` on every particle and then, if `weighs` and the row is
## observed, adds its likelihood to the log-weights in team->value.
## A row's draws come in `parts`: init and each sub-step, or else just one.
<%def name="mover(name, function, weighs, source='own')">\
<%compiler:code>
ENTRY void ${name}_of(${arguments()}, Stream *stream, bool observed${", GLOBAL const u32 *sobol, int part, int parts" if quasi else ""}) {
    EACH(i, count) {
${read_particle(source)}\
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
    }
}
</%compiler:code>
INLINE void ${name}(SHARED Team *team, Particles t, Inputs inputs, bool observed, int part, int parts, Ahead *ahead) {
    Stream stream;
    open_stream(&stream, t.key, t.number * TILE, t.row, FOR_STATE | PART(part), ahead);
    ${name}_of(TILE_OF(team, t), UNPACKED(inputs), &stream, observed${", t.sobol, part, parts" if quasi else ""});
}
</%def>
