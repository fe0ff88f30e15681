## Each monitor's numbers go to planes of their own, after those that a particle carries from row to row.
<%namespace name="compiler" file="/runs/compiler.cl"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%compiler:code>
<% plane = len(model.state.words) + len(perturbed) %>\
% for part, (name, size) in enumerate(monitors.items()):
ENTRY void monitor${part}(${particles.arguments()}, Stream *stream) {
    EACH(i, count) {
${particles.read_particle()}\
        Rng rng = smc_rng(i);
        real out[${size}] = {0};
        ${model.call(name, out="out")};
        for (int k = 0; k < ${size}; k++) words[(${plane} + k) * ${particles.own_pitch()} + i] = rng.invalid ? NAN : out[k];
    }
}
<% plane += size %>\
% endfor
</%compiler:code>
INLINE void take_monitors(SHARED Team *team, Particles t, Inputs inputs) {
    Stream stream;
% for part in range(len(monitors)):
    open_stream(&stream, t.key, t.number * TILE, t.row, FOR_MONITOR | PART(${part}), 0);
    monitor${part}(TILE_OF(team, t), UNPACKED(inputs), &stream);
% endfor
}
