// An exact method for 1/2 x^T H x - b^T x + lam |x|_1, which does not mind a singular or badly conditioned H.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "core/interrupt.hpp"
#include "core/level1.hpp"

namespace msso {

// The Cholesky factor of H on some of its indices, by rows, as those come and go.
class GrowingFactor {
 public:
  std::vector<Index> members;

  Index size() const { return Index(members.size()); }

  void forward(double* x) const {
    for (Index i = 0; i < size(); ++i) x[i] = (x[i] - dot(row(i), x, i)) / row(i)[i];
  }

  void backward(double* x) const {
    for (Index i = size() - 1; i >= 0; --i) {
      x[i] /= row(i)[i];
      add_scaled(-x[i], row(i), x, i);
    }
  }

  // `solved` is the new member's column of H after `forward`, and `pivot` what that leaves of its diagonal.
  void add(Index member, const double* solved, double pivot) {
    entries_.insert(entries_.end(), solved, solved + size());
    entries_.push_back(std::sqrt(pivot));
    members.push_back(member);
  }

  // Later rows move up, and rotations take off the entry that each then has beyond the diagonal.
  void remove(Index place) {
    const Index count = size();
    turns_.resize(count);
    for (Index i = place; i + 1 < count; ++i) {
      const double* from = row(i + 1);
      double* to = entries_.data() + i * (i + 1) / 2;
      double carried = from[place];
      std::copy_n(from, place, to);
      for (Index k = place; k < i; ++k) {
        const auto [cosine, sine] = turns_[k];
        const double next = from[k + 1];
        to[k] = cosine * carried + sine * next;
        carried = cosine * next - sine * carried;
      }
      const double last = from[i + 1], length = std::sqrt(carried * carried + last * last);
      turns_[i] = {carried / length, last / length};
      to[i] = length;
    }
    entries_.resize(count * (count - 1) / 2);
    members.erase(members.begin() + place);
  }

 private:
  const double* row(Index i) const { return entries_.data() + i * (i + 1) / 2; }

  std::vector<double> entries_;
  std::vector<std::pair<double, double>> turns_;
};

// Keeps correlation == b - H x, and the columns of the factor's members independent. One that depends on them
// is exchanged for one of them, along the line that changes only the penalty.
class ActiveSet {
 public:
  ActiveSet(Matrix<const double> hessian, double lam, bool nonnegative, Vector<double> x,
            Vector<double> correlation)
      : h_(hessian),
        lam_(lam),
        nonnegative_(nonnegative),
        x_(x),
        correlation_(correlation),
        signs_(x.size()),
        step_(x.size()),
        solved_(x.size()) {}

  // Ends when no zero entry has a correlation above lam + slack. Returns the steps taken.
  Index run(double slack, Index limit) {
    for (Index j = 0; j < x_.size(); ++j) {
      if (x_[j] != 0) bring_in(j, x_[j], false);
    }
    for (bool settled = false; steps_ < limit;) {
      check_interrupt();
      if (!settled) {
        settled = settle();
        continue;
      }
      Index worst = -1;
      double most = lam_ + slack;
      for (Index j = 0; j < x_.size(); ++j) {
        const double size = nonnegative_ ? correlation_[j] : std::abs(correlation_[j]);
        if (size > most && signs_[j] == 0 && h_[j][j] > 0) {
          worst = j;
          most = size;
        }
      }
      if (worst < 0) break;
      settled = bring_in(worst, correlation_[worst], true);
    }
    return steps_;
  }

 private:
  static constexpr double kClear = 1e-8, kDependent = 1e-14;  // pivots over their diagonal entries

  double excess(Index j) const { return correlation_[j] - lam_ * signs_[j]; }

  // Newton's step on the members, as far as none changes its sign. Returns whether it went all the way.
  bool settle() {
    for (Index i = 0; i < factor_.size(); ++i) step_[i] = excess(factor_.members[i]);
    factor_.forward(step_.data());
    factor_.backward(step_.data());
    return !move(1, -1, 0).second;
  }

  // Makes j a member, or zero. Returns whether the members are as near their optimum as they were.
  bool bring_in(Index j, double sign, bool moving) {
    signs_[j] = sign > 0 ? 1 : -1;
    for (bool undisturbed = true;; undisturbed = false) {
      const Index count = factor_.size();
      for (Index i = 0; i < count; ++i) solved_[i] = h_[j][factor_.members[i]];
      factor_.forward(solved_.data());
      const double pivot = std::max(h_[j][j] - energy(solved_.data(), count), kDependent * h_[j][j]);
      if (moving || !(pivot > kClear * h_[j][j])) {
        std::copy_n(solved_.data(), count, step_.data());
        factor_.backward(step_.data());
        double slope = excess(j);
        for (Index i = 0; i < count; ++i) slope -= step_[i] * excess(factor_.members[i]);
        const double direction = slope < 0 ? -1 : 1;
        scale(-direction, step_.data(), count);
        const double far = pivot > 0 ? std::abs(slope) / pivot : std::numeric_limits<double>::infinity();
        const auto [zeroed, stopped] = move(far, j, direction);
        if (zeroed) return false;
        if (stopped) continue;
      }
      factor_.add(j, solved_.data(), pivot);
      return undisturbed;
    }
  }

  // Moves the members along `step_` and entry j at its own rate, until one is zero. Returns whether that was
  // j, and whether any was.
  std::pair<bool, bool> move(double length, Index j, double rate) {
    const Index count = factor_.size();
    Index first = -1;
    const auto limit_by = [&](Index place, Index k, double speed) {
      if (speed * signs_[k] < 0 && -x_[k] / speed <= length) {
        length = -x_[k] / speed;
        first = place;
      }
    };
    for (Index i = 0; i < count; ++i) limit_by(i, factor_.members[i], step_[i]);
    if (j >= 0) limit_by(count, j, rate);
    const auto shift = [&](Index k, double change) {
      x_[k] += change;
      add_scaled(-change, h_[k].data, correlation_.data, x_.size());
    };
    for (Index i = 0; i < count; ++i) shift(factor_.members[i], length * step_[i]);
    if (j >= 0) shift(j, length * rate);
    ++steps_;
    if (first < 0) return {false, false};
    const Index leaving = first < count ? factor_.members[first] : j;
    x_[leaving] = signs_[leaving] = 0;
    if (first < count) factor_.remove(first);
    return {first == count, true};
  }

  const Matrix<const double> h_;
  const double lam_;
  const bool nonnegative_;
  const Vector<double> x_, correlation_;
  std::vector<double> signs_, step_, solved_;
  GrowingFactor factor_;
  Index steps_ = 0;
};

inline Index minimise_by_active_set(Matrix<const double> hessian, double lam, bool nonnegative, double slack,
                                    Index limit, Vector<double> x, Vector<double> correlation) {
  require_shape(hessian, x.size(), x.size());
  require_shape(correlation, x.size());
  return ActiveSet(hessian, lam, nonnegative, x, correlation).run(slack, limit);
}

}  // namespace msso
