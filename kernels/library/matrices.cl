## Small dense matrices, row by row. A result may take the place of an argument.
INLINE void matrix_multiply(real *product, const real *a, const real *b, int rows, int inner, int columns) {
    real found[rows * columns];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) {
            real sum = 0;
            for (int k = 0; k < inner; k++) sum += a[i * inner + k] * b[k * columns + j];
            found[i * columns + j] = sum;
        }
    for (int k = 0; k < rows * columns; k++) product[k] = found[k];
}

INLINE void matrix_transpose(real *transposed, const real *a, int rows, int columns) {
    real found[rows * columns];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) found[j * rows + i] = a[i * columns + j];
    for (int k = 0; k < rows * columns; k++) transposed[k] = found[k];
}

// The lower factor, from the lower triangle. Returns the log-determinant of `a`. All is NaN unless it is positive definite.
INLINE real cholesky_decompose(real *factor, const real *a, int size) {
    real log_determinant = 0;
    for (int j = 0; j < size; j++) {
        real pivot = a[j * size + j];
        for (int k = 0; k < j; k++) pivot -= factor[j * size + k] * factor[j * size + k];
        pivot = pivot > 0 ? pivot : NAN;
        log_determinant += log(pivot);
        real root = factor[j * size + j] = sqrt(pivot), inverse = 1 / root;
        for (int i = j + 1; i < size; i++) {
            real sum = a[i * size + j];
            for (int k = 0; k < j; k++) sum -= factor[i * size + k] * factor[j * size + k];
            factor[i * size + j] = sum * inverse;
            factor[j * size + i] = 0;
        }
    }
    return log_determinant;
}

// Solves factor x = b in place.
INLINE void smc_forward_solve(real *x, const real *factor, int size) {
    for (int i = 0; i < size; i++) {
        real sum = x[i];
        for (int k = 0; k < i; k++) sum -= factor[i * size + k] * x[k];
        x[i] = sum / factor[i * size + i];
    }
}

// Solves a x = b for a vector, given the lower factor of a.
INLINE void cholesky_solve(real *x, const real *factor, const real *b, int size) {
    for (int i = 0; i < size; i++) x[i] = b[i];
    smc_forward_solve(x, factor, size);
    for (int i = size - 1; i >= 0; i--) {
        real sum = x[i];
        for (int k = i + 1; k < size; k++) sum -= factor[k * size + i] * x[k];
        x[i] = sum / factor[i * size + i];
    }
}

// Solves a x = b for a vector and any square a. Rows are exchanged by selections, so that particles stay in step.
INLINE void matrix_solve(real *x, const real *a, const real *b, int size) {
    real work[size * (size + 1)];
    int width = size + 1;
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < size; j++) work[i * width + j] = a[i * size + j];
        work[i * width + size] = b[i];
    }
    for (int j = 0; j < size; j++)
        for (int i = j + 1; i < size; i++) {
            bool exchange = fabs(work[i * width + j]) > fabs(work[j * width + j]);
            real pivot = exchange ? work[i * width + j] : work[j * width + j], other = exchange ? work[j * width + j] : work[i * width + j];
            real ratio = pivot == 0 ? 0 : other / pivot;
            for (int k = j; k < width; k++) {
                real above = work[j * width + k], below = work[i * width + k];
                work[j * width + k] = exchange ? below : above;
                work[i * width + k] = exchange ? above - ratio * below : below - ratio * above;
            }
        }
    for (int i = size - 1; i >= 0; i--) {
        real sum = work[i * width + size], pivot = work[i * width + i];
        for (int k = i + 1; k < size; k++) sum -= work[i * width + k] * x[k];
        x[i] = pivot == 0 ? NAN : sum / pivot;
    }
}

INLINE void smc_move_covariance(real *covariance, const real *transition, const real *noise, int size) {
    real half_way[size * size];
    matrix_multiply(half_way, transition, covariance, size, size, size);
    for (int i = 0; i < size; i++)
        for (int j = 0; j <= i; j++) {
            real sum = noise[i * size + j];
            for (int k = 0; k < size; k++) sum += half_way[i * size + k] * transition[j * size + k];
            covariance[i * size + j] = covariance[j * size + i] = sum;
        }
}

// For x' = transition x + noise, where `noise` is a covariance.
INLINE void kalman_predict(real *mean, real *covariance, const real *transition, const real *noise, int size) {
    matrix_multiply(mean, transition, mean, size, size, 1);
    smc_move_covariance(covariance, transition, noise, size);
}

// For y = observation x + noise. Returns the log-density of those of the `seen` numbers in y that are not missing.
// The covariance takes Joseph's form, which stays positive when a vague prior meets a precise observation.
INLINE real kalman_update(real *mean, real *covariance, const real *y, const real *observation, const real *noise, int size, int seen) {
    real design[seen * size], own[seen * seen], factor[seen * seen], gain[seen * size], z[seen], kept[size * size], added[size * size];
    int count = 0;
    for (int i = 0; i < seen; i++) {
        bool present = !isnan(y[i]);
        count += present;
        z[i] = present ? y[i] : 0;
        for (int k = 0; k < size; k++) z[i] -= (design[i * size + k] = present ? observation[i * size + k] : 0) * mean[k];
        for (int j = 0; j < seen; j++) own[i * seen + j] = present & !isnan(y[j]) ? noise[i * seen + j] : i == j;
    }
    matrix_multiply(gain, design, covariance, seen, size, size);
    for (int i = 0; i < seen; i++)
        for (int j = 0; j < seen; j++) {
            real sum = own[i * seen + j];
            for (int k = 0; k < size; k++) sum += gain[i * size + k] * design[j * size + k];
            factor[i * seen + j] = sum;
        }
    real value = -0.5 * cholesky_decompose(factor, factor, seen) - count * SMC_HALF_LOG_TWO_PI;
    // `gain` becomes the Kalman gain's transpose.
    for (int k = 0; k < size; k++) {
        real column[seen];
        for (int i = 0; i < seen; i++) column[i] = gain[i * size + k];
        cholesky_solve(column, factor, column, seen);
        for (int i = 0; i < seen; i++) mean[k] += (gain[i * size + k] = column[i]) * z[i];
    }
    smc_forward_solve(z, factor, seen);
    for (int i = 0; i < seen; i++) value -= 0.5 * z[i] * z[i];
    real spread[seen * size];
    matrix_multiply(spread, own, gain, seen, seen, size);
    for (int j = 0; j < size; j++)
        for (int k = 0; k < size; k++) {
            real left = j == k, sum = 0;
            for (int i = 0; i < seen; i++) left -= gain[i * size + j] * design[i * size + k], sum += gain[i * size + j] * spread[i * size + k];
            kept[j * size + k] = left, added[j * size + k] = sum;
        }
    smc_move_covariance(covariance, kept, added, size);
    return value;
}
