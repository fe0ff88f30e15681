## The particle filter: resample, propagate and weight, row by row.
<%namespace name="job" file="/population/job.cl"/>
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
%>
<%include file="/runs/model.cl"/>
${job.declare(arguments)}
<%include file="/population/weights.cl" args="private_planes=True"/>
<%include file="/population/resampling.cl"/>
<%include file="/runs/rows.cl"/>
% if not gpu:
<%include file="/filters/pool.cl"/>
% endif
% if quasi:
<%include file="/filters/sorting.cl"/>
% endif
% if two_stage:
<%include file="/filters/first_stage.cl"/>
% endif
% if conditional:
<%include file="/filters/conditional.cl"/>
% endif
<%include file="/filters/step.cl"/>
${job.entries(arguments)}
