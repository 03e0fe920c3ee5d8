// Limits on peak RF, power and SAR, as an augmented Lagrangian on the weights of a pulse.
#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>

#include "core/level1.hpp"
#include "pulse/time_share.hpp"

namespace msso {

// (to_channels, forms, peaks, multipliers, penalty parameter, time). A spoke's weights times `to_channels`
// are the real parts of the channels' drive w, then its imaginary parts. With W = sum_k conj(w) w^T and the
// squeeze s, the loads are s times each form's product with Re W + Im W, then s^2 peaks_p |w_kp|^2, and last
// s times the shortest share of time. They should be at most 1, and have one Lagrange multiplier each.
template <class R>
using LimitModel =
    std::tuple<Matrix<const R>, Matrix<const R>, Vector<const R>, Vector<const R>, double, TimeModel>;

// sum force^2 / (2 rho), where force = max(0, multiplier + rho (load - 1)) and rho is the penalty parameter.
// A form is evaluated only if W has moved far enough, since all of them last were, for its force not to be
// zero.
template <class R>
class LimitPenalty {
 public:
  LimitPenalty(const LimitModel<R>& model, std::array<Index, 2> shape, Index weights)
      : to_channels_(std::get<0>(model)),
        forms_(std::get<1>(model)),
        peaks_(std::get<2>(model)),
        multipliers_(std::get<3>(model)),
        rho_(R(std::get<4>(model))),
        shortest_(R(std::get<3>(std::get<5>(model)))),
        channels_(peaks_.size()),
        squeeze_(std::get<5>(model), shape[0], shape[1] - weights),
        drive_(shape[0], 2 * channels_),
        gram_(channels_ * channels_),
        checked_gram_(gram_.size()),
        pull_(gram_.size()),
        sums_(channels_),
        differences_(channels_),
        slope_(2 * channels_),
        margins_(forms_.shape[0], -1) {
    require(to_channels_.shape[0] <= weights, "the limits do not match the pulse");
    require_shape(to_channels_, to_channels_.shape[0], 2 * channels_);
    require_shape(forms_, forms_.shape[0], channels_ * channels_);
    require_shape(multipliers_, forms_.shape[0] + shape[0] * channels_ + 1);
    for (Index v = 0; v < forms_.shape[0]; ++v) {
      softness_.push_back(1 / (rho_ * std::sqrt(energy(forms_[v].data, forms_.shape[1])) + R(1e-30)));
    }
  }

  // Returns the penalty, and adds its gradient.
  R add(Matrix<const R> spokes, Matrix<R> gradient) {
    const R squeeze = squeeze_.factor(spokes);
    const R time_force = force(multipliers_.size() - 1, shortest_ * squeeze);
    Sums sums{time_force * time_force, time_force * shortest_ * squeeze};
    if (channels_ > 0) add_rf(spokes, squeeze, gradient, sums);
    if (sums.weighted_loads != 0) squeeze_.add_gradient(sums.weighted_loads / squeeze, gradient);
    return sums.squared_forces / (2 * rho_);
  }

 private:
  struct Sums {
    R squared_forces;
    R weighted_loads;  // each times its force and its power of the squeeze
  };

  R force(Index limit, R load) const { return std::max<R>(0, multipliers_[limit] + rho_ * (load - 1)); }

  void add_rf(Matrix<const R> spokes, R squeeze, Matrix<R> gradient, Sums& sums) {
    set_drive(spokes);
    scale(squeeze, gram_.data, gram_.size());
    const R of_forms = weigh_forms();
    sums.squared_forces += of_forms;
    if (of_forms > 0) {
      sums.weighted_loads += dot(pull_.data, gram_.data, gram_.size());
      scale(squeeze, pull_.data, gram_.size());
    }
    R* slope = slope_.data;
    for (Index k = 0; k < drive_.shape[0]; ++k) {
      const R *x = drive_[k].data, *y = x + channels_;
      R of_peaks = 0;
      for (Index p = 0; p < channels_; ++p) {
        const R peak = peaks_[p] * squeeze * squeeze;
        const R load = peak * (x[p] * x[p] + y[p] * y[p]);
        const R peak_force = force(forms_.shape[0] + k * channels_ + p, load);
        of_peaks += peak_force * peak_force;
        sums.weighted_loads += 2 * peak_force * load;
        slope[p] = 2 * peak_force * peak * x[p];
        slope[channels_ + p] = 2 * peak_force * peak * y[p];
      }
      sums.squared_forces += of_peaks;
      if (of_forms > 0) add_form_slope(x, y, slope);
      if (of_forms == 0 && of_peaks == 0) continue;
      for (Index i = 0; i < to_channels_.shape[0]; ++i) {
        gradient[k][i] += dot(to_channels_[i].data, slope, 2 * channels_);
      }
    }
  }

  void set_drive(Matrix<const R> spokes) {
    std::fill_n(drive_.data, drive_.size(), R(0));
    std::fill_n(gram_.data, gram_.size(), R(0));
    for (Index k = 0; k < drive_.shape[0]; ++k) {
      R *x = drive_[k].data, *y = x + channels_;
      for (Index i = 0; i < to_channels_.shape[0]; ++i) {
        add_scaled(spokes[k][i], to_channels_[i].data, x, 2 * channels_);
      }
      if (forms_.shape[0] == 0) continue;
      set_sums_and_differences(x, y);
      for (Index p = 0; p < channels_; ++p) {
        add_scaled(x[p], sums_.data, &gram_[p * channels_], channels_);
        add_scaled(y[p], differences_.data, &gram_[p * channels_], channels_);
      }
    }
  }

  void set_sums_and_differences(const R* x, const R* y) {
    for (Index p = 0; p < channels_; ++p) {
      sums_[p] = x[p] + y[p];
      differences_[p] = y[p] - x[p];
    }
  }

  // Returns the sum of the squared forces, and sets `pull_`.
  R weigh_forms() {
    const Index size = gram_.size(), count = forms_.shape[0];
    R *gram = gram_.data, *checked = checked_gram_.data, *weighted = pull_.data;
    for (Index i = 0; i < size; ++i) weighted[i] = gram[i] - checked[i];
    const R moved = std::sqrt(energy(weighted, size));
    std::fill_n(weighted, size, R(0));
    int doubtful = 0;
    for (Index v = 0; v < count; ++v) doubtful += !(margins_[v] > moved);
    // Checking all again pays once the doubtful ones have cost as much.
    spent_ += doubtful;
    const bool all = spent_ >= 2 * count || doubtful == count;
    if (all) std::copy_n(gram, size, checked), spent_ = 0;
    R total = 0;
    for (Index v = 0; v < count; ++v) {
      if (!all && margins_[v] > moved) continue;
      const R push = multipliers_[v] + rho_ * (dot(forms_[v].data, gram, size) - 1);
      if (all) margins_[v] = -push * softness_[v];
      if (push <= 0) continue;
      total += push * push;
      add_scaled(push, forms_[v].data, weighted, size);
    }
    return total;
  }

  void add_form_slope(const R* x, const R* y, R* slope) {
    set_sums_and_differences(x, y);
    for (Index p = 0; p < channels_; ++p) {
      const R* row = &pull_[p * channels_];
      add_scaled(-differences_[p], row, slope, channels_);
      add_scaled(sums_[p], row, slope + channels_, channels_);
    }
    for (Index p = 0; p < channels_; ++p) {
      const R* row = &pull_[p * channels_];
      slope[p] += dot(row, sums_.data, channels_);
      slope[channels_ + p] += dot(row, differences_.data, channels_);
    }
  }

  Matrix<const R> to_channels_, forms_;
  Vector<const R> peaks_, multipliers_;
  R rho_, shortest_;
  Index channels_, spent_ = 0;
  Squeeze<R> squeeze_;
  Owned<R, 2> drive_;
  Owned<R, 1> gram_;                        // Re W + Im W
  Owned<R, 1> checked_gram_;                // the same when all forms were last evaluated
  Owned<R, 1> pull_;                        // the sum of the forms, each times its force
  Owned<R, 1> sums_, differences_, slope_;  // of one spoke's drive
  std::vector<R> margins_;                  // how far W may move before a form has a force
  std::vector<R> softness_;                 // the same for each unit of force
};

}  // namespace msso
