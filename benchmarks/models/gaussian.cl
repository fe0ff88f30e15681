// The density at x of a Gaussian with means of 1, given scales, and neighbours correlated by 0.9.
struct Params { real x[${k}]; };

real log_likelihood(const Params *p, const Data *d) {
    real sum = normal_lpdf(p->x[0], 1, p->scales[0]);
    for (int j = 1; j < ${k}; j++) {
        real z = (p->x[j] - 1) * p->precisions[j], before = (p->x[j - 1] - 1) * p->precisions[j - 1];
        sum += normal_lpdf(z, 0.9 * before, sqrt(0.19));
    }
    return sum + ${log_jacobian};
}
