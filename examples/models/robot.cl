// A robot with odometry and a laser scanner. The table `clearance` has each cell's distance from the nearest wall.
#define BEAMS ${beams}
#define CELLS_A_METRE 10
struct State { real east, north, heading; };
struct Params { real slip = 0.03, blur = 0.25, east = 3, north = 2.5; };
struct Covariates { real advance, turn; };
struct Data { real range[BEAMS]; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->east = normal_rng(rng, p->east, 0.5);
    s->north = normal_rng(rng, p->north, 0.5);
    s->heading = von_mises_rng(rng, 0, 20);
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->heading += normal_rng(rng, d->turn, p->slip);
    s->east += normal_rng(rng, d->advance * cos(s->heading), p->slip);
    s->north += normal_rng(rng, d->advance * sin(s->heading), p->slip);
}

real clearance_at(const Params *p, real east, real north) {
    int row = clamp((int)(north * CELLS_A_METRE), 0, p->clearance_rows - 1);
    return p->clearance[row * p->clearance_columns + clamp((int)(east * CELLS_A_METRE), 0, p->clearance_columns - 1)];
}

// Neighbouring beams share their errors, so a whole scan counts as only a dozen independent ones.
real log_likelihood(const State *s, const Params *p, const Data *d) {
    real misfit = 0, along = cos(s->heading), across = sin(s->heading);
    for (int beam = 0; beam < BEAMS; beam++) {
        real ahead = d->range[beam] * cos(2 * M_PI * beam / BEAMS), left = d->range[beam] * sin(2 * M_PI * beam / BEAMS);
        real gap = clearance_at(p, s->east + ahead * along - left * across, s->north + ahead * across + left * along);
        misfit += min(gap * gap, 1);
    }
    return -6 * misfit / BEAMS / (p->blur * p->blur);
}
