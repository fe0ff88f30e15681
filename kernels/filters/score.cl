## The score of a simulator. Each particle carries the derivative of its state along its line of descent, with the random
## numbers held fixed, and the sum of the derivatives of its log-weights. That sum's weighted mean is the score.
<%!
    def reals(struct):
        return [(field, struct.spans[field.name].start) for field in struct.fields if not field.integer]
%>
## Gives `params` a derivative of 1 in the word that `direction` counts to, among the scored ones.
<%def name="choose_direction(params)">\
<% first = 0 %>\
% for name in dict.fromkeys(model.params.words[word].field for word in scored):
<% size = model.params.named[name].size %>\
        for (int k = 0; k < ${size}; k++) ((real *)&${params}.${name})[k] = smc_dual(((real *)&${params}.${name})[k], direction == ${first} + k);
<% first += size %>\
% endfor
</%def>

<%def name="tangent(word, pitch)">words[(${layout.tangents} + direction * ${len(model.state.words)} + ${word}) * ${pitch} + i]</%def>

<%def name="read_tangents(source, pitch)">\
${choose_direction("p")}\
% for field, first in reals(model.state) * (source != "zero"):
        for (int k = 0; k < ${field.size}; k++) ((real *)&s.${field.name})[k] = smc_dual(((real *)&s.${field.name})[k], ${tangent(f"{first} + k", pitch)});
% endfor
        real score = ${0 if source == "zero" else f"words[({layout.scores} + direction) * {pitch} + i]"};
</%def>

<%def name="write_tangents(moved, pitch)">\
        words[(${layout.scores} + direction) * ${pitch} + i] = score + smc_tangent(log_weight) + rng.score;
% for field, first in reals(model.state) * bool(moved):
        for (int k = 0; k < ${field.size}; k++) ${tangent(f"{first} + k", pitch)} = smc_tangent(((real *)&s.${field.name})[k]);
% endfor
</%def>

// The first direction puts the states and log-weights aside, and each later one takes them back.
INLINE void rewind_row(SHARED Team *team, Particles t) {
    for (int word = 0; word < ${len(model.state.words)}; word++)
        EACH(i, PADDED(t.count))
            if (t.direction) WORD(t, word, i) = WORD(t, ${layout.kept} + 1 + word, i);
            else WORD(t, ${layout.kept} + 1 + word, i) = WORD(t, word, i);
    EACH(i, PADDED(t.count))
        if (t.direction) team->value[i] = WORD(t, ${layout.kept}, i);
        else WORD(t, ${layout.kept}, i) = team->value[i];
}
