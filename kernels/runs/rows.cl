## Reading a filter's inputs. Each row has a record, and `schedule` says which records its transitions use.
<%namespace file="/runs/access.cl" import="load"/>
typedef struct { int observed, first_substep, substeps; } Schedule;

INLINE Schedule schedule_at(GLOBAL const int *schedule, int record) {
    Schedule entry = {schedule[3 * record], schedule[3 * record + 1], schedule[3 * record + 2]};
    return entry;
}

% if model.state:
INLINE State read_state(GLOBAL const real *words, size_t pitch) {
    State s;
${load("s", model.state, "words[{} * pitch]")}\
    return s;
}
% endif

#define MEMBER_PARAMS(job) read_params((job)->params + (job)->params_offset + (job)->member, (job)->params_pitch, (job)->real_tables, (job)->int_tables)
#define RECORD(job, record) read_record((job)->records + (record), (job)->record_pitch)
#define ROW_RECORD(job, row) RECORD(job, (row) - (job)->first_record)
#define ROW_SCHEDULE(job, row) schedule_at((job)->schedule, (row) - (job)->first_record)
