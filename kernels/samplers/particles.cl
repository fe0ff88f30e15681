## A static model's particle: its parameters, then these planes, then its monitors.
enum { LOG_PRIOR = ${len(model.params.words)}, LIKELIHOOD, LIKELIHOOD_LOST, OWN_PLANES };
#define PLANE(words, plane) ((words) + (size_t)(plane) * stride)
#define PARTICLE(words, i) read_params((words) + (i), stride, real_tables, int_tables)
