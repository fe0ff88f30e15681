## On a CPU, several teams can share one member's rows within one launch, which saves waking the threads for each phase.
## The team that finishes a phase's last tile leads: it runs the serial phases and announces the next shared one. The
## others only help, and leave if kept waiting. So no team depends on another being scheduled at the same time.
<%! from gpusmc.population.records import BOARD_LINE %>
// A member's board, in words. Each count has its own cache line, and each team a count of its claimed tiles.
enum { BOARD_LINE = ${BOARD_LINE}, ANNOUNCED = 0, FINISHED = BOARD_LINE, ARRIVED, DEPARTED, CLAIMED = 2 * BOARD_LINE };
#define LAST_STEP 0xFFFFFFFFu
// About a millisecond, which is less than a time slice: on shared cores a helper soon stops getting in the way.
#define PATIENCE (1 << 15)
#if defined(__x86_64__)
#define PAUSE __builtin_ia32_pause()
#elif defined(__aarch64__)
#define PAUSE __asm__ volatile("isb")
#else
#define PAUSE
#endif

typedef struct {
    GLOBAL u32 *board;
    int size, place, first_tile, tiles;
    bool leading;
    u32 step_number, seen;
    int visited, finished;  // within a step: the teams whose tiles are all taken, and the tiles that this one has run
} Crew;

INLINE u32 add_to_board(const Crew *crew, int entry, u32 amount) { return __atomic_add_fetch(crew->board + entry, amount, __ATOMIC_ACQ_REL); }

INLINE Crew join_crew(GLOBAL u32 *boards, int size, int member, int place, int first_tile, int tiles) {
    Crew crew = {boards + (size > 1 ? (size_t)member * (2 + size) * BOARD_LINE : 0), size, place, first_tile, tiles};
    crew.leading = size == 1 || add_to_board(&crew, ARRIVED, 1) == 1;
    return crew;
}

// Moves on to the next per-tile phase, and says whether to take part. Only the leader knows if it is `wanted`.
INLINE bool begin_step(Crew *crew, bool wanted) {
    crew->step_number++;
    crew->visited = crew->finished = 0;
    if (crew->leading) {
        if (wanted && crew->size > 1) {
            __atomic_store_n(crew->board + FINISHED, 0, __ATOMIC_RELAXED);
            __atomic_store_n(crew->board + ANNOUNCED, crew->step_number, __ATOMIC_RELEASE);
        }
        return wanted;
    }
    for (int waited = 0; crew->seen < crew->step_number; waited++) {
        crew->seen = waited < PATIENCE ? __atomic_load_n(crew->board + ANNOUNCED, __ATOMIC_ACQUIRE) : LAST_STEP;
        PAUSE;
    }
    return crew->seen == crew->step_number;
}

// The next tile to run, or -1. A team starts on its own run of tiles, which its cache holds, and then takes from others.
INLINE int claim_tile(Crew *crew) {
    if (crew->size == 1) return crew->finished < crew->tiles ? crew->first_tile + crew->finished++ : -1;
    while (crew->visited < crew->size) {
        int owner = (crew->place + crew->visited) % crew->size;
        int begin = owner * crew->tiles / crew->size, end = (owner + 1) * crew->tiles / crew->size;
        // A count carries its step, so that a team that has fallen behind cannot claim from a later one.
        GLOBAL u32 *count = crew->board + CLAIMED + owner * BOARD_LINE;
        u32 zero = crew->step_number << 12, before = __atomic_load_n(count, __ATOMIC_RELAXED), taken = GREATEST(before, zero) - zero;
        if (taken >= (u32)(end - begin)) crew->visited++;
        else if (__atomic_compare_exchange_n(count, &before, zero + taken + 1, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
            crew->finished++;
            return crew->first_tile + begin + taken;
        }
    }
    crew->leading = crew->finished && add_to_board(crew, FINISHED, crew->finished) == (u32)crew->tiles;
    return -1;
}

// The last team out clears the board for the next launch.
INLINE void leave_crew(const Crew *crew) {
    if (crew->size == 1) return;
    if (crew->leading) __atomic_store_n(crew->board + ANNOUNCED, LAST_STEP, __ATOMIC_RELEASE);
    if (add_to_board(crew, DEPARTED, 1) == (u32)crew->size)
        for (int word = 0; word < (2 + crew->size) * BOARD_LINE; word++) crew->board[word] = 0;
}
