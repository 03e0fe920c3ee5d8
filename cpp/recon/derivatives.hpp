// The gradient in k-space, but for a factor j, and its adjoint. Complex numbers are pairs along the last
// axis.
#pragma once

#include "core/view.hpp"

namespace msso {

// slopes = (down[i] kspace[i][j], across[j] kspace[i][j])
template <class R>
void spectral_gradient(Vector<const R> down, Vector<const R> across, Matrix<const R> kspace, Cube<R> slopes) {
  const Index rows = down.size(), length = across.size();
  require_shape(kspace, rows, length);
  require_shape(slopes, 2, rows, length);
  for (Index i = 0; i < rows; ++i) {
    const R *from = kspace[i].data, *factors = across.data, factor = down[i];
    R *first = slopes[0][i].data, *second = slopes[1][i].data;
#pragma omp simd
    for (Index j = 0; j < length; ++j) {
      first[j] = factor * from[j];
      second[j] = factors[j] * from[j];
    }
  }
}

// slopes[0][i][j] = down[i] slopes[0][i][j] + across[j] slopes[1][i][j]
template <class R>
void spectral_divergence(Vector<const R> down, Vector<const R> across, Cube<R> slopes) {
  const Index rows = down.size(), length = across.size();
  require_shape(slopes, 2, rows, length);
  for (Index i = 0; i < rows; ++i) {
    const R *second = slopes[1][i].data, *factors = across.data, factor = down[i];
    R* first = slopes[0][i].data;
#pragma omp simd
    for (Index j = 0; j < length; ++j) first[j] = factor * first[j] + factors[j] * second[j];
  }
}

}  // namespace msso
