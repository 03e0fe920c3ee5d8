// The step of iteratively reweighted least squares on the cost of gap.hpp.
#pragma once

#include <functional>
#include <vector>

#include "core/blas.hpp"
#include "sparse/columns.hpp"
#include "sparse/gap.hpp"

namespace msso {

// The reweighted cost lies above the true one, so the best step is often beyond 1.
inline constexpr double kLongestStep = 2;

// Writes the weights that minimise |residuals|^2 + sum_g |weights of g|^2 / variances[g], or returns false.
template <class T>
using RidgeSolver = std::function<bool(Vector<const double> variances, Matrix<T> weights)>;

// A RidgeSolver for dense columns and one output. It factorises afresh, on the smaller side.
template <class T>
class PlainRidge {
 public:
  PlainRidge(const DenseColumns<T>& dense, Starts starts, Matrix<const T> weights)
      : columns_(dense.columns),
        starts_(starts),
        data_(dense.state.data, dense.state.data + dense.state.size()) {
    require(weights.shape[0] == 1, "several outputs need a ridge solver");
    add_rows(weights.data, columns_, data_.data());
  }

  bool operator()(Vector<const double> variances, Matrix<T> weights) {
    const Index length = columns_.shape[1];
    scaled_.clear();
    for (Index g = 0; g < variances.size(); ++g) {
      if (variances[g] == 0) continue;
      const Matrix<const T> group = columns_.range(starts_[g], starts_[g + 1] - starts_[g]);
      scaled_.insert(scaled_.end(), group.data, group.data + group.size());
      scale(std::sqrt(variances[g]), &scaled_.back() + 1 - group.size(), group.size());
    }
    const Index count = scaled_.size() / length;
    const Matrix<const T> active{scaled_.data(), {count, length}};
    residual_ = data_;
    solution_.resize(count);
    if (count > length && !blas::solve_ridge(active, blas::Op::plain, residual_.data(), scratch_))
      return false;
    dot_rows(active, residual_.data(), solution_.data());
    if (0 < count && count <= length &&
        !blas::solve_ridge(active, blas::Op::adjoint, solution_.data(), scratch_))
      return false;
    for (Index g = 0, i = 0; g < variances.size(); ++g) {
      for (Index j = starts_[g]; j < starts_[g + 1]; ++j)
        weights.data[j] = variances[g] == 0 ? T(0) : std::sqrt(variances[g]) * solution_[i++];
    }
    return true;
  }

 private:
  Matrix<const T> columns_;
  Starts starts_;
  std::vector<T> data_, scaled_, residual_, solution_, scratch_;
};

// Where an increasing `slope` crosses zero, up to kLongestStep; 1 where rounding hides the way down.
template <class Slope>
double line_search(Slope slope) {
  double low = 0, high = kLongestStep, below = slope(low), above = slope(high);
  if (!(below < 0)) return 1;
  if (above <= 0) return high;
  for (int i = 0; i < 6; ++i) {
    const double middle = (low + high) / 2, value = slope(middle);
    if (value < 0) {
      low = middle;
      below = value;
    } else {
      high = middle;
      above = value;
    }
  }
  return low + (high - low) * below / (below - above);
}

// Solves the ridge problem with the variances |weights of g| / lam, and searches along the line to its
// solution.
template <class T, class Columns>
class Reweighting {
 public:
  Reweighting(const Columns& columns, Starts starts, double lam, Matrix<T> weights, RidgeSolver<T> solve)
      : columns_(columns),
        starts_(starts),
        lam_(lam),
        weights_(weights),
        solve_(std::move(solve)),
        direction_(weights.shape[0], weights.shape[1]),
        scratch_(weights.size()),
        variances_(starts.size() - 1),
        constant_(starts.size() - 1),
        linear_(starts.size() - 1),
        quadratic_(starts.size() - 1) {}

  void step() {
    const Index groups = variances_.size();
    for (Index g = 0; g < groups; ++g) {
      constant_[g] = group_energy<T>(weights_, starts_, g);
      variances_[g] = std::sqrt(constant_[g]) / lam_;
    }
    if (!solve_(variances_, direction_)) return;
    add_scaled(T(-1), weights_.data, direction_.data, weights_.size());
    // Along the line, a group's energy is constant + 2 t linear + t^2 quadratic.
    for (Index g = 0; g < groups; ++g) {
      linear_[g] = 0;
      for (Index p = 0; p < weights_.shape[0]; ++p) {
        for (Index j = starts_[g]; j < starts_[g + 1]; ++j)
          linear_[g] += std::real(conjugate(weights_[p][j]) * direction_[p][j]);
      }
      quadratic_[g] = group_energy<T>(direction_, starts_, g);
    }
    const double slope_before = misfit_slope();
    move_residuals(1);
    const double curvature = misfit_slope() - slope_before;
    const double length = line_search([&](double t) {
      double total = 0;
#pragma omp simd reduction(+ : total)
      for (Index g = 0; g < groups; ++g) {
        const double square = constant_.data[g] + t * (2 * linear_.data[g] + t * quadratic_.data[g]);
        total += (linear_.data[g] + t * quadratic_.data[g]) / std::sqrt(std::max(square, 1e-300));
      }
      return slope_before + t * curvature + lam_ * total;
    });
    move_residuals(length - 1);
    add_scaled(T(length), direction_.data, weights_.data, weights_.size());
  }

 private:
  double misfit_slope() const {
    columns_.correlate(0, weights_.shape[1], scratch_.data);
    return -std::real(dot(direction_.data, scratch_.data, scratch_.size()));
  }

  void move_residuals(double length) const {
    for (Index i = 0; i < scratch_.size(); ++i) scratch_[i] = -length * direction_.data[i];
    columns_.add(0, weights_.shape[1], scratch_.data);
  }

  const Columns& columns_;
  const Starts starts_;
  const double lam_;
  const Matrix<T> weights_;
  const RidgeSolver<T> solve_;
  const Owned<T, 2> direction_;
  const Owned<T, 1> scratch_;
  const Owned<double, 1> variances_, constant_, linear_, quadratic_;
};

}  // namespace msso
