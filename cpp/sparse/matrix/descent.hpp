// Repeats the sweeps of groups.hpp, on each form of the columns.
#pragma once

#include "sparse/descent.hpp"
#include "sparse/matrix/groups.hpp"

namespace msso {

// As `descend`. The state is affine in the weights, so it is extrapolated with them.
template <class T, class Columns>
Descent descend_groups(const Columns& columns, Vector<const std::int64_t> starts, double lam, double goal,
                       Index steps, int rule, Matrix<T> weights, Vector<double> values, Matrix<T> vectors) {
  require(steps > 0, "there must be a step");
  GroupSweeps<T, Columns> sweeps(columns, starts, lam, weights, values, vectors);
  const Index size = weights.size(), total = size + columns.state.size();
  const Owned<T, 2> iterates(kDepth + 1, total);
  const auto record = [&](Index i) {
    std::copy_n(weights.data, size, iterates[i].data);
    std::copy_n(columns.state.data, total - size, iterates[i].data + size);
  };
  for (Index taken = 0;;) {
    const Index depth = std::min(kDepth, steps - taken);
    check_interrupt();
    record(0);
    for (Index i = 1; i <= depth; ++i, ++taken) sweeps.sweep(rule), record(i);
    const auto [gap, cost] = sweeps.standing();
    if (gap <= goal || taken == steps) return {taken, gap, cost};
    for (Index i = 0; i < kDepth; ++i) add_scaled(T(-1), iterates[i + 1].data, iterates[i].data, total);
    double shares[kDepth];
    if (!anderson_shares<T>(iterates, size, shares)) continue;
    T* guess = iterates[kDepth].data;
    for (Index i = 1; i < kDepth; ++i) add_scaled(T(shares[i - 1]), iterates[i].data, guess, total);
    if (columns.misfit(guess, guess + size) / 2 + sweeps.penalty(guess) < cost) {
      std::copy_n(guess, size, weights.data);
      std::copy_n(guess + size, total - size, columns.state.data);
    }
  }
}

template <class T>
Descent descend_on_gram(Matrix<const T> gram, Matrix<T> pulls, double energy,
                        Vector<const std::int64_t> starts, double lam, double goal, Index steps, int rule,
                        Matrix<T> weights, Vector<double> values, Matrix<T> vectors) {
  const GramColumns<T> columns(gram, weights, pulls, energy);
  return descend_groups(columns, starts, lam, goal, steps, rule, weights, values, vectors);
}

template <class T>
Descent descend_on_dense(Matrix<const T> rows, Matrix<T> residuals, Vector<const std::int64_t> starts,
                         double lam, double goal, Index steps, int rule, Matrix<T> weights,
                         Vector<double> values, Matrix<T> vectors) {
  require_shape(rows, weights.shape[1], residuals.shape[1]);
  require_shape(residuals, weights.shape[0], rows.shape[1]);
  return descend_groups(DenseColumns<T>{rows, residuals}, starts, lam, goal, steps, rule, weights, values,
                        vectors);
}

template <class T>
Descent descend_on_sparse(Vector<const std::int64_t> begins, Vector<const std::int64_t> ends,
                          Vector<const std::int32_t> rows, Vector<const T> entries,
                          Vector<const double> scales, Matrix<const T> overlaps, Matrix<T> residual,
                          Vector<const std::int64_t> starts, double lam, double goal, Index steps, int rule,
                          Matrix<T> weights, Vector<double> values, Matrix<T> vectors) {
  const SparseColumns<T> columns{begins, ends, rows, entries, scales, overlaps, residual};
  columns.check(weights);
  return descend_groups(columns, starts, lam, goal, steps, rule, weights, values, vectors);
}

}  // namespace msso
