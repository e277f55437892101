#pragma once

#include "delayspec/view.hpp"

namespace delayspec {

/// Writes the eigenvalues and eigenvectors of a Hermitian `matrix`. Both matrices are stored column
/// by column.
void solve_eigenproblem(Index size, const Complex *matrix, double *values, Complex *vectors);

} // namespace delayspec
