// A stationary AR(1) process seen through Gaussian noise.
struct State  { real x; };
struct Params { real mu = 0, rho = 0.9, sigma = 1, noise = 1; };
struct Data   { real y; };

#include "parts/stationary.cl"
real noise_sd(const Params *p) { return p->noise; }
#include "parts/gaussian_noise.cl"

void sample_prior(Params *p, Rng *rng) {
    draw_stationary(p, rng);
    p->noise = exponential_rng(rng, 1);
}

real log_prior(const Params *p) { return log_stationary(p) + exponential_lpdf(p->noise, 1); }
