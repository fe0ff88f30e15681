// Bearings-only tracking: a sensor at the origin sees the direction, in radians, of a randomly accelerating target.
struct State  { real position[2], velocity[2]; };
struct Params {
    real acceleration_sd = 0.001, noise = 0.005;
    real start[2] = {-0.05, 0.7}, start_sd[2] = {0.1, 0.1}, heading[2] = {0.001, -0.055}, heading_sd[2] = {0.005, 0.01};
};
struct Data   { real y; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int axis = 0; axis < 2; axis++) {
        s->position[axis] = normal_rng(rng, p->start[axis], p->start_sd[axis]);
        s->velocity[axis] = normal_rng(rng, p->heading[axis], p->heading_sd[axis]);
    }
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int axis = 0; axis < 2; axis++) {
        real push = normal_rng(rng, 0, p->acceleration_sd);
        s->position[axis] += s->velocity[axis] + push / 2;
        s->velocity[axis] += push;
    }
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real miss = d->y - atan2(s->position[1], s->position[0]);
    return normal_lpdf(miss - 2 * M_PI * rint(miss / (2 * M_PI)), 0, p->noise);
}

void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = normal_rng(rng, atan2(s->position[1], s->position[0]), p->noise); }
