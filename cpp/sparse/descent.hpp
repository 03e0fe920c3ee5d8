// Repeats the step of RBRS, CBCS or IRLS with Anderson extrapolation, on each form of the columns.
#pragma once

#include <numeric>
#include <optional>
#include <tuple>

#include "sparse/reweighting.hpp"
#include "sparse/sweeps.hpp"

namespace msso {

inline constexpr Index kDepth = 5;  // steps between extrapolations

enum Step : int { kRbrs, kCbcs, kIrls };

// Given kDepth rows of changes, each an iterate less the next: the affine combination of the iterates whose
// changes cancel best is the last iterate plus shares[i - 1] times change i. Only the first `size` entries
// are compared.
template <class T>
bool anderson_shares(Matrix<const T> changes, Index size, double* shares) {
  double gram[kDepth * kDepth], trace = 0;
  for (Index i = 0; i < kDepth; ++i) {
    for (Index j = 0; j <= i; ++j)
      gram[j * kDepth + i] = std::real(dot(changes[i].data, changes[j].data, size));
    trace += gram[i * (kDepth + 1)];
  }
  if (!(trace > 0)) return false;
  for (Index i = 0; i < kDepth; ++i) gram[i * (kDepth + 1)] += 1e-13 * trace, shares[i] = trace;
  if (!blas::solve_definite<double>({gram, {kDepth, kDepth}}, shares)) return false;
  std::partial_sum(shares, shares + kDepth, shares);
  scale(1 / shares[kDepth - 1], shares, kDepth);
  return true;
}

// The steps taken, and the gap on these groups and the cost after the last of them.
using Descent = std::tuple<Index, double, double>;

// Takes up to `steps`, none of which raises the cost, and ends once the gap is at most `goal`. The state is
// affine in the weights, so it is extrapolated with them.
template <class T, class Columns>
Descent descend(const Columns& columns, RidgeSolver<T> ridge, Starts starts, double lam, double goal,
                Index steps, int step, Matrix<T> weights, Vector<double> values, Matrix<T> vectors) {
  require(steps > 0, "there must be a step");
  require(step != kIrls || ridge, "IRLS needs a ridge solver");
  Sweeps<T, Columns> sweeps(columns, starts, lam, weights, values, vectors);
  std::optional<Reweighting<T, Columns>> reweighting;
  if (step == kIrls) reweighting.emplace(columns, starts, lam, weights, std::move(ridge));
  const Index size = weights.size(), total = size + columns.state.size();
  const Owned<T, 2> iterates(kDepth + 1, total), correlations(weights.shape[0], weights.shape[1]);
  const auto record = [&](Index i) {
    std::copy_n(weights.data, size, iterates[i].data);
    std::copy_n(columns.state.data, total - size, iterates[i].data + size);
  };
  const auto exchange = [&](T* other) {
    std::swap_ranges(other, other + size, weights.data);
    std::swap_ranges(other + size, other + total, columns.state.data);
  };
  const auto present_cost = [&] {
    return columns.misfit(weights.data, columns.state.data) / 2 + lam * sum_of_norms<T>(weights, starts);
  };
  for (Index taken = 0;;) {
    const Index depth = std::min(kDepth, steps - taken);
    record(0);
    for (Index i = 1; i <= depth; ++i, ++taken) {
      check_interrupt();
      if (step == kRbrs) {
        sweeps.shrink_groups();
      } else {
        sweeps.gate_groups();
      }
      if (step == kCbcs) sweeps.shrink_entries();
      if (step == kIrls) reweighting->step();
      if (taken == 0) sweeps.rest_zero_groups();
      record(i);
    }
    columns.correlate(0, weights.shape[1], correlations.data);
    const double misfit = columns.misfit(weights.data, columns.state.data);
    const double gap = duality_gap<T>(starts, lam, weights, correlations, misfit, 0);
    const double cost = present_cost();
    if (gap <= goal || taken == steps) return {taken, gap, cost};
    sweeps.wake(correlations);
    for (Index i = 0; i < kDepth; ++i) add_scaled(T(-1), iterates[i + 1].data, iterates[i].data, total);
    double shares[kDepth];
    if (!anderson_shares<T>(iterates, size, shares)) continue;
    T* guess = iterates[kDepth].data;
    for (Index i = 1; i < kDepth; ++i) add_scaled(T(shares[i - 1]), iterates[i].data, guess, total);
    exchange(guess);
    sweeps.zero_resting_groups();
    if (!(present_cost() <= cost)) exchange(guess);
  }
}

template <class T>
Descent descend_on_gram(RidgeSolver<T> ridge, Matrix<const T> gram, Matrix<T> correlations, double energy,
                        Starts starts, double lam, double goal, Index steps, int step, Matrix<T> weights,
                        Vector<double> values, Matrix<T> vectors) {
  const GramColumns<T> columns(gram, weights, correlations, energy);
  return descend(columns, ridge, starts, lam, goal, steps, step, weights, values, vectors);
}

// Without a ridge solver, IRLS uses PlainRidge.
template <class T>
Descent descend_on_dense(RidgeSolver<T> ridge, Matrix<const T> rows, Matrix<T> residuals, Starts starts,
                         double lam, double goal, Index steps, int step, Matrix<T> weights,
                         Vector<double> values, Matrix<T> vectors) {
  require_shape(rows, weights.shape[1], residuals.shape[1]);
  require_shape(residuals, weights.shape[0], rows.shape[1]);
  const DenseColumns<T> columns{rows, residuals};
  if (step == kIrls && !ridge) ridge = PlainRidge<T>(columns, starts, weights);
  return descend(columns, ridge, starts, lam, goal, steps, step, weights, values, vectors);
}

template <class T>
Descent descend_on_sparse(RidgeSolver<T> ridge, Vector<const std::int64_t> begins,
                          Vector<const std::int64_t> ends, Vector<const std::int32_t> rows,
                          Vector<const T> entries, Vector<const double> scales, Matrix<const T> overlaps,
                          Matrix<T> residual, Starts starts, double lam, double goal, Index steps, int step,
                          Matrix<T> weights, Vector<double> values, Matrix<T> vectors) {
  const SparseColumns<T> columns{begins, ends, rows, entries, scales, overlaps, residual};
  columns.check(weights);
  return descend(columns, ridge, starts, lam, goal, steps, step, weights, values, vectors);
}

}  // namespace msso
