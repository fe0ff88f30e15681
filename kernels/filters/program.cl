## The particle filter: resample, propagate and weight, row by row.
<%namespace name="job" file="/population/job.cl"/>
<%namespace name="particles" file="/filters/tile.cl"/>
<%
    arguments = f"{particles.attr.INPUTS}, GLOBAL int *ancestors, int first_local, int last_local"
    if conditional:
        arguments += ", GLOBAL const real *reference"
    if perturbed:
        arguments += ", GLOBAL const real *perturbations"
    if quasi:
        arguments += ", GLOBAL const u32 *sobol"
    if sorts:
        arguments += ", GLOBAL u32 *sorting, GLOBAL int *digit_counts"
    if coupled:
        arguments += ", GLOBAL const u32 *epochs, int epoch_pitch"
    if ahead:
        arguments += ", GLOBAL const int *taken"
    if panel:
        arguments += ", int units, int unit_pitch, int unit_rows"
    is_integer = " || ".join(f"column == {k}" for k, word in enumerate(model.state.words) if word.integer) or "false"
    # The common case on a GPU reads a parent straight into registers.
    direct = gpu and not (substeps or repeats or perturbed or conditional or distributed or tangents)
%>
<%include file="/runs/model.cl"/>
${job.declare(arguments)}
<%include file="/population/weights.cl" args="space='', is_integer=is_integer"/>
<%include file="/population/resampling.cl"/>
#define CARRIED ${layout.carried}
#define PLANES ${layout.kept}
${particles.declare()}
% if panel:
<%include file="/filters/panel.cl"/>
% endif
% if coupled:
// Each row has an epoch of its own, so that a chain can renew some rows' random numbers and keep the rest.
INLINE u64 key_of(const Job *job, int row) {
    return smc_key(job->seed, job->first_member + job->member, job->epochs[(size_t)job->member * job->epoch_pitch + row]);
}
% elif ahead:
// The members are one chain's next steps.
INLINE u64 key_of(const Job *job, int row) { return smc_key(job->seed, 0, job->epoch + *job->taken + job->member); }
% endif
% if sorts:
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
% if tangents:
<%include file="/filters/score.cl"/>
% endif
<%include file="/filters/inherit.cl"/>
<%include file="/filters/moves.cl" args="direct=direct"/>
<%include file="/filters/step.cl" args="direct=direct"/>
${job.entries(arguments)}
