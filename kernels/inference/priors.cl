## The log-prior at each of some points, and the log-volume that turns it into a density of the `groups`' coordinates.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="coordinates" file="/runs/coordinates.cl"/>
<%include file="/runs/model.cl"/>
<%include file="/runs/coordinates.cl"/>
<%compiler:code>
ENTRY void priors_of(GLOBAL real *found, GLOBAL const real *words, size_t stride, int count, ${compiler.attr.TABLES}) {
    EACH(i, count) {
        smc_where(-1, -1, true);
        ${compiler.params("words + i", "stride")}
        real volume = 0;
% for group in groups:
        for (int first = ${group.first}; first < ${group.words.stop}; first += ${group.size})
            volume += ${coordinates.call("volume_of", group, "stride", "words + first * stride + i")};
% endfor
        found[i] = ${"prior_of(&p)" if has_prior else "0"};
        found[stride + i] = volume;
    }
}
</%compiler:code>

KERNEL void priors(GLOBAL real *found, GLOBAL const real *words, ${compiler.attr.TABLES}, int stride, int n) {
    priors_of(found + TEAM * TILE, words + TEAM * TILE, stride, count_in(TEAM, n), real_tables, int_tables);
}
