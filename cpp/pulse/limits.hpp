// Limits on peak RF, power and SAR, as an augmented Lagrangian on the weights of a pulse.
#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>

#include "core/level1.hpp"

namespace msso {

// (to_channels, forms, peaks, prices, stiffness). A spoke's weights times `to_channels` are the real parts of
// the channels' drive w, then its imaginary parts. With W = sum_k conj(w) w^T, the loads are each form's
// product with Re W + Im W, and then peaks_p |w_kp|^2. They should be at most 1, and have one price each.
template <class R>
using LimitModel = std::tuple<Matrix<const R>, Matrix<const R>, Vector<const R>, Vector<const R>, double>;

// sum max(0, price + stiffness (load - 1))^2 / (2 stiffness). A form is evaluated only if W has moved far
// enough, since all of them last were, for its term not to be zero.
template <class R>
class LimitCharge {
 public:
  LimitCharge(const LimitModel<R>& model, Index spokes, Index width)
      : to_channels_(std::get<0>(model)),
        forms_(std::get<1>(model)),
        peaks_(std::get<2>(model)),
        prices_(std::get<3>(model)),
        stiffness_(R(std::get<4>(model))),
        channels_(peaks_.size()),
        drive_(spokes, 2 * channels_),
        squares_(3, channels_ * channels_),
        rows_(4, channels_),
        margins_(forms_.shape[0], -1) {
    require(to_channels_.shape[0] <= width, "the limits do not match the pulse");
    require_shape(to_channels_, to_channels_.shape[0], 2 * channels_);
    require_shape(forms_, forms_.shape[0], channels_ * channels_);
    require_shape(prices_, forms_.shape[0] + spokes * channels_);
    for (Index v = 0; v < forms_.shape[0]; ++v) {
      softness_.push_back(1 / (stiffness_ * std::sqrt(energy(forms_[v].data, forms_.shape[1])) + R(1e-30)));
    }
  }

  // Returns the charge, and adds its gradient.
  R add(Matrix<const R> spokes, Matrix<R> gradient) {
    if (channels_ == 0) return 0;
    set_drive(spokes);
    const R averages = charge_forms();
    R total = averages, *slope = rows_[2].data;
    for (Index k = 0; k < drive_.shape[0]; ++k) {
      const R *x = drive_[k].data, *y = x + channels_;
      const R before = total;
      for (Index p = 0; p < channels_; ++p) {
        const R load = peaks_[p] * (x[p] * x[p] + y[p] * y[p]);
        const R charge =
            std::max<R>(0, prices_[forms_.shape[0] + k * channels_ + p] + stiffness_ * (load - 1));
        total += charge * charge;
        slope[p] = 2 * charge * peaks_[p] * x[p];
        slope[channels_ + p] = 2 * charge * peaks_[p] * y[p];
      }
      if (averages > 0) add_form_slope(x, y, slope);
      if (averages == 0 && total == before) continue;
      for (Index i = 0; i < to_channels_.shape[0]; ++i)
        gradient[k][i] += dot(to_channels_[i].data, slope, 2 * channels_);
    }
    return total / (2 * stiffness_);
  }

 private:
  void set_drive(Matrix<const R> spokes) {
    R *gram = squares_[0].data, *sums = rows_[0].data, *differences = rows_[1].data;
    std::fill_n(drive_.data, drive_.size(), R(0));
    std::fill_n(gram, squares_.shape[1], R(0));
    for (Index k = 0; k < drive_.shape[0]; ++k) {
      R *x = drive_[k].data, *y = x + channels_;
      for (Index i = 0; i < to_channels_.shape[0]; ++i)
        add_scaled(spokes[k][i], to_channels_[i].data, x, 2 * channels_);
      if (forms_.shape[0] == 0) continue;
      for (Index p = 0; p < channels_; ++p) sums[p] = x[p] + y[p], differences[p] = y[p] - x[p];
      for (Index p = 0; p < channels_; ++p) {
        add_scaled(x[p], sums, gram + p * channels_, channels_);
        add_scaled(y[p], differences, gram + p * channels_, channels_);
      }
    }
  }

  // Returns the sum of the squared charges, and leaves the sum of the charged forms.
  R charge_forms() {
    const Index size = squares_.shape[1], count = forms_.shape[0];
    R *gram = squares_[0].data, *checked = squares_[1].data, *charged = squares_[2].data;
    for (Index i = 0; i < size; ++i) charged[i] = gram[i] - checked[i];
    const R moved = std::sqrt(energy(charged, size));
    std::fill_n(charged, size, R(0));
    int doubtful = 0;
    for (Index v = 0; v < count; ++v) doubtful += !(margins_[v] > moved);
    // Checking all again pays once the doubtful ones have cost as much.
    const bool all = (spent_ += doubtful) >= 2 * count || doubtful == count;
    if (all) std::copy_n(gram, size, checked), spent_ = 0;
    R total = 0;
    for (Index v = 0; v < count; ++v) {
      if (!all && margins_[v] > moved) continue;
      const R charge = prices_[v] + stiffness_ * (dot(forms_[v].data, gram, size) - 1);
      if (all) margins_[v] = -charge * softness_[v];
      if (charge <= 0) continue;
      total += charge * charge;
      add_scaled(charge, forms_[v].data, charged, size);
    }
    return total;
  }

  void add_form_slope(const R* x, const R* y, R* slope) {
    R *sums = rows_[0].data, *differences = rows_[1].data;
    for (Index p = 0; p < channels_; ++p) sums[p] = x[p] + y[p], differences[p] = y[p] - x[p];
    for (Index p = 0; p < channels_; ++p) {
      const R* row = squares_[2].data + p * channels_;
      add_scaled(-differences[p], row, slope, channels_);
      add_scaled(sums[p], row, slope + channels_, channels_);
    }
    for (Index p = 0; p < channels_; ++p) {
      const R* row = squares_[2].data + p * channels_;
      slope[p] += dot(row, sums, channels_);
      slope[channels_ + p] += dot(row, differences, channels_);
    }
  }

  Matrix<const R> to_channels_, forms_;
  Vector<const R> peaks_, prices_;
  R stiffness_;
  Index channels_, spent_ = 0;
  Owned<R, 2> drive_, squares_, rows_;
  std::vector<R> margins_,
      softness_;  // how far W may move before a form is charged, and that for each charge
};

}  // namespace msso
