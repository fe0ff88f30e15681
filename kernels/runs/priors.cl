## Priors given from Python, as a model file would have them.
<%! import math %>
% for table, values in (entry for term in terms for entry in term.tables.items()):
const real ${table}[] = {${values}};
% endfor

## Runs the body for each word `k` of `x`; or for each part of `size` words from `first` on, if they are drawn together.
<%def name="over(term, const='')">
<%
    field, kind = term.field, "int" if term.field.integer else "real"
    side = (field.shape or (1,))[-1]
%>
    {
        ${const}${kind} *x = (${const}${kind} *)&p->${field.name};
% if term.name == "dirichlet":
        for (int first = 0; first < ${field.size}; first += ${side}) {
            real alpha[${side}];
            for (int j = 0; j < ${side}; j++) { int k = first + j; alpha[j] = ${term.listed[0]}; }
            ${caller.body(point="x + first", arguments=f"alpha, {side}")}
        }
% elif term.is_joint:
        for (int k = 0; k < ${field.size}; k += ${side * side}) { ${caller.body(point="x + k", arguments=f"{term.listed[0]}, {side}")} }
% else:
        for (int k = 0; k < ${field.size}; k++) { ${caller.body(point="x[k]", arguments=", ".join(term.listed))} }
% endif
    }
</%def>
<%def name="outside(term, x)">(${x} < ${number(term.least)} || ${x} > ${number(term.most)})</%def>

void sample_prior(Params *p, Rng *rng) {
% for term in terms:
<%self:over term="${term}" args="point, arguments">
% if term.is_joint:
    ${term.name}_rng(rng, ${point}, ${arguments});
% else:
    ${"int" if term.field.integer else "real"} drawn;
% if term.is_cut:
    int tries = 0;
    do drawn = ${term.name}_rng(rng, ${arguments}); while (${outside(term, "drawn")} && ++tries < 1000000);
% else:
    drawn = ${term.name}_rng(rng, ${arguments});
% endif
% if term.is_sorted:
    for (int j = k - k % ${term.field.shape[-1]}; j < k; j++) {
        real held = x[j];
        x[j] = fmin(held, drawn);
        drawn = fmax(held, drawn);
    }
% endif
    x[k] = drawn;
% endif
</%self:over>
% endfor
}

real log_prior(const Params *p) {
    real total = 0;
% for term in terms:
<%self:over term="${term}" const="const " args="point, arguments">
% if term.is_cut:
    if ${outside(term, point)} total = -INFINITY;
% endif
    total += ${term.name}_${term.suffix}(${point}, ${arguments});
</%self:over>
% if term.is_sorted:
    total += ${number(term.field.size // term.field.shape[-1] * math.lgamma(term.field.shape[-1] + 1))};
% endif
    total -= ${number(term.log_mass)};
% endfor
    return total;
}

## Stored runs hold the hash of this text, for priors that have no bounds and only numbers as their arguments.
<%def name="as_hashed(words)">
void sample_prior(Params *p, Rng *rng) {
% for word, term in words:
    p->${word} = ${term.name}_rng(rng, ${", ".join(term.listed)});
% endfor
}

real log_prior(const Params *p) {
    real total = 0;
% for word, term in words:
    total += ${term.name}_${term.suffix}(p->${word}, ${", ".join(term.listed)});
% endfor
    return total;
}
</%def>
