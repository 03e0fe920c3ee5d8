// The duality gap of 1/2 |residuals|^2 + lam sum_g |weights of group g|, on which every convex method stops.
// Weights and correlations are (outputs, columns), and group g has the columns from starts[g] on.
#pragma once

#include <algorithm>
#include <cstdint>

#include "core/level1.hpp"
#include "core/view.hpp"

namespace msso {

using Starts = Vector<const std::int64_t>;

inline void require_groups(Starts starts, Index columns) {
  require(starts.size() > 0 && starts[0] == 0 && starts[starts.size() - 1] == columns,
          "the groups do not cover the columns");
  for (Index g = 0; g + 1 < starts.size(); ++g) require(starts[g] < starts[g + 1], "a group is empty");
}

template <class T>
double group_energy(Matrix<const T> array, Starts starts, Index g) {
  double total = 0;
  for (Index p = 0; p < array.shape[0]; ++p) {
    for (Index j = starts[g]; j < starts[g + 1]; ++j) total += squared(array[p][j]);
  }
  return total;
}

template <class T>
double sum_of_norms(Matrix<const T> weights, Starts starts) {
  double total = 0;
  for (Index g = 0; g + 1 < starts.size(); ++g) total += std::sqrt(group_energy(weights, starts, g));
  return total;
}

// (primal - dual) / primal, at the dual point s residuals with s = min(1, lam / largest). `largest` is the
// longest correlation of a group with the residuals: of these, or `elsewhere`. The difference is summed from
// non-negative terms, so it keeps its digits when small.
template <class T>
double duality_gap(Starts starts, double lam, Matrix<const T> weights, Matrix<const T> correlations,
                   double residual_energy, double elsewhere) {
  require_groups(starts, weights.shape[1]);
  require(correlations.shape == weights.shape, "kernel arguments disagree in shape");
  double largest_energy = 0;
  for (Index g = 0; g + 1 < starts.size(); ++g)
    largest_energy = std::max(largest_energy, group_energy(correlations, starts, g));
  const double shrink = lam / std::max({lam, elsewhere, std::sqrt(largest_energy)});
  const double misfit = std::max(residual_energy, 0.0) / 2;
  const double penalty = lam * sum_of_norms(weights, starts);
  const double along = std::real(dot(weights.data, correlations.data, weights.size()));
  const double gap = (1 - shrink) * (1 - shrink) * misfit + penalty - shrink * along;
  return misfit + penalty > 0 ? std::max(gap, 0.0) / (misfit + penalty) : 0;
}

}  // namespace msso
