## The moments of a tile or a population: each column's mean and variance, and then in single precision what each mean
## lost in rounding.
<%! from gpusmc.population.records import Report, column_size %>
${enumeration(Report, "REPORT_")}
#define COLUMN_SIZE ${column_size(double)}

INLINE real remainder_of(GLOBAL const real *moments, int columns, int column) { return ${"0" if double else "moments[2 * columns + column]"}; }

// The mean is high + low.
INLINE void store_moments(GLOBAL real *moments, int columns, int column, real high, real low, real variance) {
    real mean = high + low;
    moments[2 * column] = mean;
    moments[2 * column + 1] = variance;
% if not double:
    moments[2 * columns + column] = isfinite(mean) ? high - mean + low : 0;
% endif
}
