## Reading a filter's inputs. Each row has a record, and `schedule` says which records its transitions use.
<%namespace file="/runs/access.cl" import="load"/>
<%! from gpusmc.runs.rows import SCHEDULE %>
typedef struct { int ${", ".join(SCHEDULE.names)}; } Schedule;

INLINE Schedule schedule_at(GLOBAL const int *schedule, int record) {
    Schedule entry = {${", ".join(f"schedule[{len(SCHEDULE)} * record + {place}]" for place in range(len(SCHEDULE)))}};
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
