// Almost constant velocity in the plane, observed with Student t noise.
struct State  { real position[2], velocity[2]; };
struct Params { real step = 0.1, position_variance = 0.02, velocity_variance = 0.001, nu = 10, scale = 0.1; };
struct Data   { real y[2]; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int axis = 0; axis < 2; axis++) {
        s->position[axis] = normal_rng(rng, 0, sqrt(4.0));
        s->velocity[axis] = normal_rng(rng, 0, 1);
    }
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int axis = 0; axis < 2; axis++) {
        s->position[axis] += normal_rng(rng, p->step * s->velocity[axis], sqrt(p->position_variance));
        s->velocity[axis] += normal_rng(rng, 0, sqrt(p->velocity_variance));
    }
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real sum = 0;
    for (int axis = 0; axis < 2; axis++)
        if (!is_missing(d->y[axis])) sum += student_t_lpdf(d->y[axis], p->nu, s->position[axis], p->scale);
    return sum;
}

void observe(Data *d, const State *s, const Params *p, Rng *rng) {
    for (int axis = 0; axis < 2; axis++) d->y[axis] = student_t_rng(rng, p->nu, s->position[axis], p->scale);
}

real log_transition(const State *s, const State *previous, const Params *p, const Data *d) {
    real sum = 0;
    for (int axis = 0; axis < 2; axis++)
        sum += normal_lpdf(s->position[axis] - previous->position[axis], p->step * previous->velocity[axis], sqrt(p->position_variance))
             + normal_lpdf(s->velocity[axis], previous->velocity[axis], sqrt(p->velocity_variance));
    return sum;
}
