// Coordinate descent on the cost of gap.hpp, over any form of columns.hpp. Every sweep keeps its state true.
#pragma once

#include <vector>

#include "core/blas.hpp"
#include "core/interrupt.hpp"
#include "sparse/columns.hpp"
#include "sparse/gap.hpp"
#include "sparse/shrinkage.hpp"

namespace msso {

template <class T, class Columns>
class Sweeps {
 public:
  // Most groups never need the spectrum of their Gram matrix, so it is found on first use and kept: the
  // eigenvalues, ascending and all zero until then, and the eigenvectors as rows.
  Sweeps(const Columns& columns, Starts starts, double lam, Matrix<T> weights, Vector<double> values,
         Matrix<T> vectors)
      : columns_(columns),
        starts_(starts),
        lam_(lam),
        weights_(weights),
        values_(values),
        vectors_(vectors),
        outputs_(weights.shape[0]),
        groups_(starts.size() - 1),
        widest_(vectors.shape[1]),
        old_(outputs_ * widest_),
        correlation_(outputs_ * widest_),
        next_(outputs_ * widest_),
        parts_(outputs_ * widest_),
        squares_(widest_),
        diagonal_(weights.shape[1]),
        asleep_(groups_) {
    require_groups(starts, weights.shape[1]);
    require(values.size() == weights.shape[1] && vectors.shape[0] == weights.shape[1],
            "kernel arguments disagree in shape");
    for (Index g = 0; g < groups_; ++g) require(starts[g + 1] - starts[g] <= widest_, "a group is too wide");
  }

  // Sweeps then pass over the groups that are now zero.
  void rest_zero_groups() {
    for (Index g = 0; g < groups_; ++g) asleep_[g] = group_energy<T>(weights_, starts_, g) == 0;
  }

  // The same, but for those that these correlations would move.
  void wake(Matrix<const T> correlations) {
    rest_zero_groups();
    for (Index g = 0; g < groups_; ++g) asleep_[g] &= group_energy(correlations, starts_, g) <= lam_ * lam_;
  }

  // After an extrapolation, which revives the groups that have just become zero.
  void zero_resting_groups() {
    for (Index g = 0; g < groups_; ++g) {
      if (!asleep_[g] || group_energy<T>(weights_, starts_, g) == 0) continue;
      const Index first = starts_[g], width = starts_[g + 1] - first;
      for (Index p = 0; p < outputs_; ++p) std::copy_n(&weights_[p][first], width, &old_[p * width]);
      std::fill_n(next_.data, width * outputs_, T(0));
      move_to_next(first, width);
    }
  }

  // RBRS: minimises over each group in turn.
  void shrink_groups() {
    if (widest_ == 1) return shrink_single_columns();
    visit_groups(true);
  }

  // Zeroes each group that is best at zero, and moves each zero group that is not. Steps on single entries
  // can do neither, and reweighting never leaves zero.
  void gate_groups() { visit_groups(false); }

  // CBCS: minimises over each entry of the groups that are not zero: the first column of each, then the
  // second.
  void shrink_entries() {
    for (Index i = 0; i < widest_; ++i) {
      check_interrupt();
      for (Index g = 0; g < groups_; ++g) {
        const Index j = starts_[g] + i;
        double total = j < starts_[g + 1] ? group_energy<T>(weights_, starts_, g) : 0;
        if (total == 0) continue;
        if (diagonal_[j] == 0) diagonal_[j] = std::real(columns_.inner(j, j));
        columns_.correlate(j, 1, correlation_.data);
        for (Index p = 0; p < outputs_; ++p) {
          const T old = weights_[p][j];
          const double rest = std::max(total - squared(old), 0.0);
          weights_[p][j] = best_entry(correlation_[p] + diagonal_[j] * old, diagonal_[j], rest, lam_, old);
          total = rest + squared(weights_[p][j]);
          old_[p] = old - weights_[p][j];
        }
        columns_.add(j, 1, old_.data);
      }
    }
  }

 private:
  static constexpr Index kGroupsBetweenLooks = 256;  // for Ctrl-C

  // A soft threshold for each.
  void shrink_single_columns() {
    for (Index j = 0; j < groups_; ++j) {
      if (j % kGroupsBetweenLooks == kGroupsBetweenLooks - 1) check_interrupt();
      if (asleep_[j]) continue;
      columns_.correlate(j, 1, correlation_.data);
      if (values_[j] == 0) values_[j] = std::max(std::real(columns_.inner(j, j)), 0.0);
      double square = 0, before = 0;
      for (Index p = 0; p < outputs_; ++p) {
        old_[p] = weights_[p][j];
        next_[p] = correlation_[p] + values_[j] * old_[p];
        square += squared(next_[p]);
        before += squared(old_[p]);
      }
      const bool active = square > lam_ * lam_ && values_[j] > 0;
      if (!active && before == 0) continue;
      scale(active ? (1 - lam_ / std::sqrt(square)) / values_[j] : 0, next_.data, outputs_);
      move_to_next(j, 1);
    }
  }

  void visit_groups(bool moves_all) {
    for (Index g = 0; g < groups_; ++g) {
      if (g % kGroupsBetweenLooks == kGroupsBetweenLooks - 1) check_interrupt();
      if (asleep_[g]) continue;
      const Index first = starts_[g], width = starts_[g + 1] - first, size = width * outputs_;
      columns_.correlate(first, width, correlation_.data);
      for (Index p = 0; p < outputs_; ++p) std::copy_n(&weights_[p][first], width, &old_[p * width]);
      const double length = std::sqrt(energy(old_.data, size));
      if (length == 0 && energy(correlation_.data, size) <= lam_ * lam_) continue;
      const double score = diagonalise(first, width);
      const bool active = score > lam_ && values_[first + width - 1] > 0;
      if (active && length > 0 && !moves_all) continue;
      std::fill_n(next_.data, size, T(0));
      if (active) minimise(first, width, score, length);
      move_to_next(first, width);
    }
  }

  // Sets `parts_` to the group's correlation with the residual that the other groups leave, along each
  // eigenvector. Returns its length.
  double diagonalise(Index first, Index width) {
    if (values_[first + width - 1] == 0) find_spectrum(first, width);
    double total = 0;
    for (Index i = 0; i < width; ++i) {
      const T* vector = vectors_[first + i].data;
      const double value = values_[first + i];
      squares_[i] = 0;
      for (Index p = 0; p < outputs_; ++p) {
        const T *correlation = &correlation_[p * width], *old = &old_[p * width];
        parts_[p * width + i] = dot(vector, correlation, width) + value * dot(vector, old, width);
        squares_[i] += squared(parts_[p * width + i]);
      }
      total += squares_[i];
    }
    return std::sqrt(total);
  }

  // The best weights have the parts b_i t / (values_i t + lam), where t is their length.
  void minimise(Index first, Index width, double score, double guess) {
    const double t = best_length(&values_[first], squares_.data, width, lam_, score, guess);
    for (Index i = 0; i < width; ++i) {
      const double factor = t / (values_[first + i] * t + lam_);
      for (Index p = 0; p < outputs_; ++p)
        add_scaled(factor * parts_[p * width + i], vectors_[first + i].data, &next_[p * width], width);
    }
  }

  void move_to_next(Index first, Index width) {
    for (Index p = 0; p < outputs_; ++p) {
      for (Index i = 0; i < width; ++i) {
        weights_[p][first + i] = next_[p * width + i];
        old_[p * width + i] -= next_[p * width + i];
      }
    }
    columns_.add(first, width, old_.data);
  }

  void find_spectrum(Index first, Index width) {
    const Owned<T, 2> gram(width, width), found(width, width);
    for (Index i = 0; i < width; ++i) {
      for (Index k = 0; k <= i; ++k) {
        gram[i][k] = columns_.inner(first + i, first + k);
        gram[k][i] = conjugate(gram[i][k]);
      }
    }
    blas::eigenvectors<T>(gram, values_.range(first, width), found);
    for (Index i = 0; i < width; ++i) {
      values_[first + i] = std::max(values_[first + i], 0.0);
      std::copy_n(found[i].data, width, vectors_[first + i].data);
    }
  }

  const Columns& columns_;
  const Starts starts_;
  const double lam_;
  const Matrix<T> weights_;
  const Vector<double> values_;
  const Matrix<T> vectors_;
  const Index outputs_, groups_, widest_;
  const Owned<T, 1> old_, correlation_, next_, parts_;  // of one group, (outputs, width)
  const Owned<double, 1> squares_, diagonal_;
  std::vector<char> asleep_;
};

}  // namespace msso
