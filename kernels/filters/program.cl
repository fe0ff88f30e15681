## The particle filter: resample, propagate and weight, row by row.
<%namespace name="job" file="/population/job.cl"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%
    arguments = """GLOBAL const real *params, GLOBAL const real *records, GLOBAL const int *schedule,
        GLOBAL const real *real_tables, GLOBAL const int *int_tables, GLOBAL int *ancestors,
        u64 params_offset, int params_pitch, int record_pitch, int first_record, int first_local, int last_local"""
    if conditional:
        arguments += ", GLOBAL const real *reference"
    if perturbed:
        arguments += ", GLOBAL const real *perturbations"
    if quasi:
        arguments += ", GLOBAL const u32 *sobol, GLOBAL u32 *sorting, GLOBAL int *digit_counts"
    # With perturbed parameters (iterated filtering) each particle carries its own.
    carried = len(model.state.words) + len(perturbed)
    is_integer = " || ".join(f"column == {k}" for k, word in enumerate(model.state.words) if word.integer) or "false"
    # The common case on a GPU reads a parent straight into registers.
    direct = gpu and not (substeps or perturbed or conditional or distributed)
%>
<%include file="/runs/model.cl"/>
${job.declare(arguments)}
<%include file="/population/weights.cl" args="space='', is_integer=is_integer"/>
<%include file="/population/resampling.cl"/>
#define CARRIED ${carried}
#define PLANES ${carried + sum(monitors.values())}
${particles.declare()}
% if quasi:
<%include file="/filters/sorting.cl"/>
% endif
% if two_stage:
<%include file="/filters/first_stage.cl" args="direct=direct"/>
% endif
% if conditional:
<%include file="/filters/conditional.cl"/>
% endif
% if perturbed:
<%include file="/filters/perturb.cl"/>
% endif
% if monitors:
<%include file="/filters/monitors.cl"/>
% endif
<%include file="/filters/inherit.cl"/>
<%include file="/filters/moves.cl" args="direct=direct"/>
<%include file="/filters/step.cl" args="direct=direct"/>
${job.entries(arguments)}
