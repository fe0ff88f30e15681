## Taking a tile's particles from one row to the next, and weighting them.
<%page args="direct=False"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%
    # Whether the loop that moves a particle also weights it.
    fused = not (substeps or conditional or unweighted)
    source, proposes_start = "parent" if direct else "own", guided and "propose_init" in model.functions
%>
${particles.mover("start_particles", "init", fused and not proposes_start, "zero")}
${particles.mover("move_particles", "transition", fused and not guided, source)}
% if proposes_start:
${particles.mover("start_by_proposal", "propose_init", fused, "zero")}
% endif
% if guided:
${particles.mover("move_by_proposal", "propose", fused, source)}
% endif
% if (not fused or repeats) and not unweighted:
${particles.mover("weigh_particles", None, True)}
% endif

% if substeps:
// `inputs` has the record of the row's first sub-step, and at row 0 the one before that is init's.
// Rows that share a time have no sub-steps between them, and see the same accumulators.
INLINE void take_substeps(SHARED Team *team, Particles t, Inputs inputs, int substeps) {
    inputs.record--;
    if (t.row == 0) start_particles(team, t, inputs, false, 0, substeps + 1, 0);
% for number, word in enumerate(model.state.words):
% if word.field in model.accumulators.named:
    if (t.row > 0 && substeps) EACH(i, PADDED(t.count)) WORD(t, ${number}, i) = 0;
% if tangents:
    if (t.row > 0 && substeps) EACH(i, PADDED(t.count)) WORD(t, ${layout.tangents + number} + t.direction * ${len(model.state.words)}, i) = 0;
% endif
% endif
% endfor
    for (int part = 1; part <= substeps; part++) {
        inputs.record++;
        move_particles(team, t, inputs, false, part, substeps + 1, 0);
    }
}
% else:
// With nothing observed there is nothing to propose towards.
INLINE void take_step(SHARED Team *team, Particles t, Inputs inputs, bool observed, Ahead *ahead) {
% if proposes_start:
    if (t.row == 0 && observed) start_by_proposal(team, t, inputs, true, 0, 1, 0);
    else
% endif
    if (t.row == 0) start_particles(team, t, inputs, observed, 0, 1, 0);
% if guided:
    else if (observed) move_by_proposal(team, t, inputs, true, 0, 1, ahead);
% endif
    else move_particles(team, t, inputs, observed, 0, 1, ahead);
}
% endif
