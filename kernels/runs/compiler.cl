## The bridge to the compiler. What stands in `code` is C that may call the library and, as user_NAME, the model.
## Each ENTRY becomes a function that the kernel can call, in which `EACH(i, count)` runs over particles.
<%!
    TABLES = "GLOBAL const real *real_tables, GLOBAL const int *int_tables"
    # What `Inputs` holds: one member's parameters, and one row.
    INPUTS = f"GLOBAL const real *params, size_t params_pitch, GLOBAL const real *record, size_t record_pitch, {TABLES}"
%>
<%def name="code()">${compile(capture(caller.body))}</%def>

## These declare a struct, whose words are read from planes when they are used.
<%def name="params(words='params', pitch='params_pitch', name='p')">Params ${name}; view_params(&${name}, ${words}, ${pitch}, real_tables, int_tables);</%def>
<%def name="row(words='record', name='d')">Data ${name}; smc_view(&${name}, ${words}, record_pitch, ${len(model.record.words)}, true);</%def>
<%def name="state(words, pitch, name='s')">State ${name}; smc_view(&${name}, ${words}, ${pitch}, ${len(model.state.words)}, false);</%def>

## So that what is drawn given a pinned parameter is drawn given its pinned value.
<%def name="pin(fields)">\
% for span in (span for name, span in model.params.spans.items() if name in fields):
        smc_pin(&p, ${span.start}, ${span.stop - span.start});
% endfor
</%def>

## Writes a struct's fields to planes. It must come after all that reads a view of the same planes.
<%def name="store(name, struct, words, pitch, only=None)">\
% for field in (field for field in struct.fields if only is None or field.name in only):
<% kind, word = ("int", "int_to_word") if field.integer else ("real", "") %>\
        for (int k = 0; k < ${field.size}; k++) (${words})[(${struct.spans[field.name].start} + k) * ${pitch}] = ${word}(((const ${kind} *)&${name}.${field.name})[k]);
% endfor
</%def>
