// Repeats a cheap step on 1/2 |residual|^2 + lam sum_n |rows[n]|, with Anderson extrapolation.
#pragma once

#include <numeric>
#include <tuple>

#include "core/blas.hpp"
#include "core/interrupt.hpp"
#include "core/level2.hpp"
#include "sparse/sweeps.hpp"

namespace msso {

inline constexpr Index kDepth = 5;  // steps between extrapolations

template <class T>
double sum_of_norms(Matrix<const T> rows) {
  double total = 0;
  for (Index n = 0; n < rows.shape[0]; ++n) total += std::sqrt(energy(rows[n].data, rows.shape[1]));
  return total;
}

// vector += sign blocks rows
template <class T>
void add_images(double sign, Cube<const T> blocks, Matrix<const T> rows, T* vector) {
  const auto [count, width] = rows.shape;
  std::vector<T> factors(width);
  for (Index n = 0; n < count; ++n) {
    for (Index p = 0; p < width; ++p) factors[p] = sign * rows[n][p];
    add_rows(factors.data(), blocks[n], vector);
  }
}

// (primal - dual) / primal, at the dual point s residual with s = min(1, lam / largest). `largest` is the
// longest correlation of any block with the residual, and `along` the weights times their correlations. The
// difference is summed from non-negative terms, so it keeps its digits when small.
inline double relative_gap(double lam, double largest, double misfit, double penalty, double along) {
  const double shrink = lam / std::max(largest, lam);
  const double gap = (1 - shrink) * (1 - shrink) * misfit + penalty - shrink * along;
  return misfit + penalty > 0 ? std::max(gap, 0.0) / (misfit + penalty) : 0;
}

// The same, where `correlations` are C^H residual for `rows`.
template <class T>
double duality_gap(double lam, Matrix<const T> rows, Vector<const T> residual, Matrix<const T> correlations,
                   double largest) {
  require_shape(correlations, rows.shape[0], rows.shape[1]);
  const double misfit = energy(residual.data, residual.size()) / 2, penalty = lam * sum_of_norms(rows);
  return relative_gap(lam, largest, misfit, penalty,
                      std::real(dot(rows.data, correlations.data, rows.size())));
}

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

// That combination. Rows that ended at zero stay there. The changes take the place of all iterates but the
// last.
template <class T>
bool extrapolate(Cube<T> iterates, Matrix<T> guess) {
  const Index size = guess.size(), width = guess.shape[1];
  for (Index i = 0; i < kDepth; ++i) add_scaled(T(-1), iterates[i + 1].data, iterates[i].data, size);
  double shares[kDepth];
  if (!anderson_shares<T>({iterates.data, {kDepth, size}}, size, shares)) return false;
  const Matrix<T> last = iterates[kDepth];
  std::copy_n(last.data, size, guess.data);
  for (Index i = 1; i < kDepth; ++i) add_scaled(T(shares[i - 1]), iterates[i].data, guess.data, size);
  for (Index n = 0; n < guess.shape[0]; ++n) {
    if (energy(last[n].data, width) == 0) std::fill_n(guess[n].data, width, T(0));
  }
  return true;
}

// The steps taken, and the gap on these blocks and the cost after the last of them.
using Descent = std::tuple<Index, double, double>;

// Takes up to `steps` of `step()`, which never raises the cost, and ends once the gap is at most `goal`.
// Keeps residual == data - blocks rows.
template <class T, class Step>
Descent descend(Cube<const T> blocks, Vector<const T> data, double lam, double goal, Index steps,
                Matrix<T> rows, Vector<T> residual, Step step) {
  const Index count = blocks.shape[0], width = blocks.shape[1], length = blocks.shape[2];
  require(steps > 0, "there must be a step");
  require_shape(data, length);
  require_shape(rows, count, width);
  require_shape(residual, length);
  const Owned<T, 3> iterates(kDepth + 1, count, width);
  const Owned<T, 2> correlations(count, width), guess(count, width);
  const Owned<T, 1> rest(length);
  const auto cost_of = [&](Matrix<const T> point, const T* misfit) {
    return energy(misfit, length) / 2 + lam * sum_of_norms(point);
  };
  for (Index taken = 0;;) {
    const Index depth = std::min(kDepth, steps - taken);
    std::copy_n(rows.data, rows.size(), iterates[0].data);
    for (Index i = 1; i <= depth; ++i, ++taken) {
      check_interrupt();
      step();
      std::copy_n(rows.data, rows.size(), iterates[i].data);
    }
    double largest = 0;
    for (Index n = 0; n < count; ++n) {
      dot_rows(blocks[n], residual.data, correlations[n].data);
      largest = std::max(largest, energy(correlations[n].data, width));
    }
    const double gap = duality_gap<T>(lam, rows, residual, correlations, std::sqrt(largest));
    const double cost = cost_of(rows, residual.data);
    if (gap > goal && depth == kDepth && extrapolate(iterates, guess)) {
      std::copy_n(data.data, length, rest.data);
      add_images<T>(-1, blocks, guess, rest.data);
      if (cost_of(guess, rest.data) <= cost) {
        std::copy_n(guess.data, guess.size(), rows.data);
        std::copy_n(rest.data, length, residual.data);
      }
    }
    if (gap <= goal || taken == steps) return {taken, gap, cost};
  }
}

template <class T>
Descent descend_by_rows(Cube<const T> blocks, Vector<const T> data, double lam, double goal, Index steps,
                        Matrix<T> rows, Vector<T> residual, Cube<const T> grams, Matrix<double> values,
                        Cube<T> vectors) {
  return descend(blocks, data, lam, goal, steps, rows, residual,
                 [&] { sweep_rows(blocks, grams, values, vectors, lam, rows, residual); });
}

template <class T>
Descent descend_by_columns(Cube<const T> blocks, Vector<const T> data, double lam, double goal, Index steps,
                           Matrix<T> rows, Vector<T> residual, Cube<const T> grams) {
  return descend(blocks, data, lam, goal, steps, rows, residual,
                 [&] { sweep_columns(blocks, grams, lam, rows, residual); });
}

}  // namespace msso
