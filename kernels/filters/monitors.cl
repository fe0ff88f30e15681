## Each monitor's numbers go to planes of their own, after those that a particle carries from row to row.
<%namespace name="particles" file="/filters/tile.cl"/>
INLINE void take_monitors(SHARED Team *team, Particles t, Params p, Data d) {
<% plane = 0 %>\
% for part, (name, size) in enumerate(monitors.items()):
    ${"" if model.rejects(name) else "VECTORISED"} EACH(i, PADDED(t.count)) {
${particles.read_particle()}\
        Rng rng = smc_stream(t.key, t.number * TILE + i, t.row, FOR_MONITOR | PART(${part}));
        real out[${size}] = {0};
        ${model.call(name, out="out")};
        UNROLL for (int k = 0; k < ${size}; k++) WORD(t, CARRIED + ${plane} + k, i) = rng.invalid ? NAN : out[k];
    }
<% plane += size %>\
% endfor
}
