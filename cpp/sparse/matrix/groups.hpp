// Sweeps on 1/2 |residuals|^2 + lam sum_g |weights of group g|, for one matrix with any number of outputs.
// Weights are (outputs, columns), and group g is the columns from starts[g] to starts[g + 1].
#pragma once

#include "sparse/descent.hpp"
#include "sparse/matrix/columns.hpp"
#include "sparse/sweeps.hpp"

namespace msso {

// What a sweep does with a group that is not best at zero: minimise over it (RBRS), over each of its entries
// in turn (CBCS), or only move it off zero (as IRLS needs).
enum Rule : int { kWholeGroups, kEntries, kGate };

template <class T, class Columns>
class GroupSweeps {
 public:
  // The spectrum of a group's Gram matrix is found on first use and kept, as in `sweep_rows`.
  GroupSweeps(const Columns& columns, Vector<const std::int64_t> starts, double lam, Matrix<T> weights,
              Vector<double> values, Matrix<T> vectors)
      : a_(columns),
        starts_(starts),
        lam_(lam),
        weights_(weights),
        values_(values),
        vectors_(vectors),
        outputs_(weights.shape[0]),
        groups_(starts.size() - 1),
        widest_(vectors.shape[1]),
        old_(widest_, outputs_),
        pull_(widest_, outputs_),
        next_(widest_, outputs_),
        parts_(widest_, outputs_),
        squares_(widest_) {
    require(groups_ >= 0 && starts[0] == 0 && starts[groups_] == weights.shape[1] &&
                values.size() == weights.shape[1] && vectors.shape[0] == weights.shape[1],
            "the groups do not cover the columns");
    for (Index g = 0; g < groups_; ++g)
      require(starts[g] < starts[g + 1] && starts[g + 1] - starts[g] <= widest_,
              "a group is empty or too wide");
  }

  void sweep(int rule) {
    for (Index g = 0; g < groups_; ++g) {
      if (g % 256 == 255) check_interrupt();
      const Index first = starts_[g], width = starts_[g + 1] - first, size = width * outputs_;
      for (Index i = 0; i < width; ++i) {
        a_.pull(first + i, pull_[i].data);
        for (Index p = 0; p < outputs_; ++p) old_[i][p] = weights_[p][first + i];
      }
      const bool zero = energy(old_.data, size) == 0;
      if (zero && energy(pull_.data, size) <= lam_ * lam_) continue;
      minimise(first, width);
      if (rule != kWholeGroups && !zero && energy(next_.data, size) > 0) {
        if (rule == kGate) continue;
        minimise_entries(first, width);
      }
      for (Index i = 0; i < width; ++i) {
        for (Index p = 0; p < outputs_; ++p) weights_[p][first + i] = next_[i][p], next_[i][p] -= old_[i][p];
        a_.push(first + i, next_[i].data);
      }
    }
  }

  double penalty(const T* weights) const {
    double total = 0;
    for (Index g = 0; g < groups_; ++g) {
      double square = 0;
      for (Index p = 0; p < outputs_; ++p) {
        for (Index j = starts_[g]; j < starts_[g + 1]; ++j)
          square += squared(weights[p * weights_.shape[1] + j]);
      }
      total += std::sqrt(square);
    }
    return lam_ * total;
  }

  // The gap on these groups, as in `duality_gap`, and the cost.
  std::pair<double, double> standing() {
    double largest = 0, along = 0;
    for (Index g = 0; g < groups_; ++g) {
      double square = 0;
      for (Index j = starts_[g]; j < starts_[g + 1]; ++j) {
        a_.pull(j, pull_.data);
        for (Index p = 0; p < outputs_; ++p)
          square += squared(pull_.data[p]), along += std::real(conjugate(weights_[p][j]) * pull_.data[p]);
      }
      largest = std::max(largest, square);
    }
    const double misfit = std::max(a_.misfit(weights_.data, a_.state.data), 0.0) / 2,
                 sum = penalty(weights_.data);
    return {relative_gap(lam_, std::sqrt(largest), misfit, sum, along), misfit + sum};
  }

 private:
  void find_spectrum(Index first, Index width) {
    const Owned<T, 2> gram(width, width), found(width, width);
    for (Index i = 0; i < width; ++i) {
      for (Index k = 0; k <= i; ++k) gram[k][i] = conjugate(gram[i][k] = a_.inner(first + i, first + k));
    }
    blas::eigenvectors<T>(gram, values_.range(first, width), found);
    for (Index i = 0; i < width; ++i) {
      values_[first + i] = std::max(values_[first + i], 0.0);
      std::copy_n(found[i].data, width, vectors_[first + i].data);
    }
  }

  // Sets `next_` to the best weights of a group.
  void minimise(Index first, Index width) {
    double* value = &values_[first];
    if (width == 1) {  // a soft threshold
      if (*value == 0) *value = std::max(std::real(a_.inner(first, first)), 0.0);
      double square = 0;
      for (Index p = 0; p < outputs_; ++p)
        square += squared(next_.data[p] = pull_.data[p] + *value * old_.data[p]);
      scale(square > lam_ * lam_ && *value > 0 ? (1 - lam_ / std::sqrt(square)) / *value : 0, next_.data,
            outputs_);
      return;
    }
    if (value[width - 1] == 0) find_spectrum(first, width);
    double square = 0;
    for (Index i = 0; i < width; ++i) {
      const T* vector = vectors_[first + i].data;
      for (Index p = 0; p < outputs_; ++p) {
        T part = 0;
        for (Index k = 0; k < width; ++k)
          part += conjugate(vector[k]) * (pull_[k][p] + value[i] * old_[k][p]);
        parts_[i][p] = part;
      }
      square += squares_[i] = energy(parts_[i].data, outputs_);
    }
    std::fill_n(next_.data, width * outputs_, T(0));
    if (square <= lam_ * lam_ || !(value[width - 1] > 0)) return;
    const double t = best_length(value, squares_.data, width, lam_, std::sqrt(square),
                                 std::sqrt(energy(old_.data, width * outputs_)));
    for (Index i = 0; i < width; ++i) {
      const double factor = t / (value[i] * t + lam_);
      for (Index k = 0; k < width; ++k) {
        for (Index p = 0; p < outputs_; ++p) next_[k][p] += factor * vectors_[first + i][k] * parts_[i][p];
      }
    }
  }

  void minimise_entries(Index first, Index width) {
    std::copy_n(old_.data, width * outputs_, next_.data);
    double total = energy(old_.data, width * outputs_);
    for (Index i = 0; i < width; ++i) {
      const double g = width == 1 ? values_[first] : std::real(a_.inner(first + i, first + i));
      for (Index p = 0; p < outputs_; ++p) {
        const double rest = std::max(total - squared(old_[i][p]), 0.0);
        next_[i][p] = best_entry(pull_[i][p] + g * old_[i][p], g, rest, lam_, old_[i][p]);
        total = rest + squared(next_[i][p]);
      }
      for (Index k = i + 1; k < width; ++k) {
        const T inner = a_.inner(first + k, first + i);
        for (Index p = 0; p < outputs_; ++p) pull_[k][p] -= inner * (next_[i][p] - old_[i][p]);
      }
    }
  }

  const Columns& a_;
  const Vector<const std::int64_t> starts_;
  const double lam_;
  const Matrix<T> weights_;
  const Vector<double> values_;
  const Matrix<T> vectors_;
  const Index outputs_, groups_, widest_;
  const Owned<T, 2> old_, pull_, next_, parts_;
  const Owned<double, 1> squares_;
};

}  // namespace msso
