// Steps of iteratively reweighted least squares on 1/2 |residual|^2 + lam sum_n |rows[n]|.
#pragma once

#include <functional>
#include <vector>

#include "sparse/descent.hpp"

namespace msso {

inline constexpr double kLongestStep =
    2;  // the reweighted cost lies above the true one, so the best step is often beyond 1

// Writes the h that minimises |data - blocks h|^2 + sum_n |h[n]|^2 / weights[n]; returns false if it cannot.
template <class T>
using RidgeSolver = std::function<bool(Vector<const double> weights, Matrix<T> h)>;

// A RidgeSolver that factorises afresh, on the smaller side: that of the data or of the active columns.
template <class T>
class PlainRidge {
 public:
  PlainRidge(Cube<const T> blocks, Vector<const T> data) : blocks_(blocks), data_(data) {}

  bool operator()(Vector<const double> weights, Matrix<T> h) {
    const Index width = blocks_.shape[1], length = blocks_.shape[2];
    scaled_.clear();
    for (Index n = 0; n < weights.size(); ++n) {
      if (weights[n] == 0) continue;
      scaled_.insert(scaled_.end(), blocks_[n].data, blocks_[n].data + width * length);
      scale(std::sqrt(weights[n]), &scaled_.back() + 1 - width * length, width * length);
    }
    const Index count = scaled_.size() / length;
    const Matrix<const T> columns{scaled_.data(), {count, length}};
    std::vector<T> residual(data_.data, data_.data + length), pull(count);
    if (count > length && !blas::solve_ridge(columns, blas::Op::plain, residual.data(), scratch_))
      return false;
    dot_rows(columns, residual.data(), pull.data());
    if (0 < count && count <= length && !blas::solve_ridge(columns, blas::Op::adjoint, pull.data(), scratch_))
      return false;
    for (Index n = 0, i = 0; n < weights.size(); ++n) {
      for (Index p = 0; p < width; ++p) h[n][p] = weights[n] == 0 ? T(0) : std::sqrt(weights[n]) * pull[i++];
    }
    return true;
  }

 private:
  Cube<const T> blocks_;
  Vector<const T> data_;
  std::vector<T> scaled_, scratch_;
};

// Where an increasing `slope` crosses zero, up to kLongestStep; 1 where rounding hides the way down.
template <class Slope>
double best_length(Slope slope) {
  double low = 0, high = kLongestStep, below = slope(low), above = slope(high);
  if (!(below < 0)) return 1;
  if (above <= 0) return high;
  for (int i = 0; i < 6; ++i) {
    const double middle = (low + high) / 2, value = slope(middle);
    if (value < 0) {
      low = middle, below = value;
    } else {
      high = middle, above = value;
    }
  }
  return low + (high - low) * below / (below - above);
}

// Each step gates the rows, solves the ridge problem with weights |rows[n]| / lam, and searches along the
// line to its solution. Without `solve`, it uses PlainRidge.
template <class T>
Descent descend_by_reweighting(Cube<const T> blocks, Vector<const T> data, double lam, double goal,
                               Index steps, Matrix<T> rows, Vector<T> residual, Cube<const T> grams,
                               RidgeSolver<T> solve) {
  const Index count = blocks.shape[0], width = blocks.shape[1], length = blocks.shape[2];
  if (!solve) solve = PlainRidge<T>(blocks, data);
  const Owned<double, 1> weights(count), squares(count), lean(count), bend(count);
  const Owned<T, 2> direction(count, width);
  const Owned<T, 1> change(length);
  return descend(blocks, data, lam, goal, steps, rows, residual, [&] {
    gate_rows(blocks, grams, lam, rows, residual);
    for (Index n = 0; n < count; ++n) weights[n] = std::sqrt(squares[n] = energy(rows[n].data, width)) / lam;
    if (!solve(weights, direction)) return;
    add_scaled(T(-1), rows.data, direction.data, rows.size());
    std::fill_n(change.data, length, T(0));
    add_images<T>(1, blocks, direction, change.data);
    for (Index n = 0; n < count; ++n) {
      lean[n] = std::real(dot(rows[n].data, direction[n].data, width));
      bend[n] = energy(direction[n].data, width);
    }
    const double pull = std::real(dot(change.data, residual.data, length)),
                 stiffness = energy(change.data, length);
    const double best = best_length([&](double t) {
      double total = 0;
#pragma omp simd reduction(+ : total)
      for (Index n = 0; n < count; ++n) {
        total += (lean[n] + t * bend[n]) /
                 std::sqrt(std::max(squares[n] + t * (2 * lean[n] + t * bend[n]), 1e-300));
      }
      return t * stiffness - pull + lam * total;
    });
    add_scaled(T(best), direction.data, rows.data, rows.size());
    add_scaled(T(-best), change.data, residual.data, length);
  });
}

}  // namespace msso
