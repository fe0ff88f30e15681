## A static model's particle: its parameters, then these planes, then its monitors.
enum { LOG_PRIOR = ${len(model.params.words)}, LIKELIHOOD, LIKELIHOOD_LOST, OWN_PLANES };
#define PLANE(words, plane) ((words) + (size_t)(plane) * stride)
#define PARTICLE(words, i) read_params((words) + (i), stride, real_tables, int_tables)

// Adds without losing the rounding error (Knuth's two-sum), so that a million rows keep their digits in a float.
INLINE void add_exactly(real *sum, real *lost, real term) {
    real next = *sum + term, part = next - *sum;
    *lost = isfinite(next) ? *lost + ((*sum - (next - part)) + (term - part)) : 0;
    *sum = next;
}
