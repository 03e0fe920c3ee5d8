// How the blips and the sub-pulses of a pulse share a fixed duration.
#pragma once

#include <cmath>
#include <tuple>
#include <vector>

#include "core/view.hpp"

namespace msso {

// (scales, least, room, shortest), with time counted in that which the sub-pulses have now. The blip after
// spoke i lasts sqrt(max |scales (position[i + 1] - position[i])|), and at least least[i]; the last leads to
// zero, and takes no time if its `least` is zero. The sub-pulses get what the blips leave of `room`, and need
// at least `shortest`. Without scales, time is not shared.
using TimeModel = std::tuple<Vector<const double>, Vector<const double>, double, double>;

// The factor by which the RF must grow, as the blips squeeze the sub-pulses.
template <class R>
class Squeeze {
 public:
  Squeeze(const TimeModel& model, Index spokes, Index axes)
      : scales_(std::get<0>(model)),
        least_(std::get<1>(model)),
        room_(std::get<2>(model)),
        slopes_(spokes, axes) {
    if (!shared()) return;
    require_shape(scales_, axes);
    require_shape(least_, spokes);
  }

  bool shared() const { return scales_.size() > 0; }

  // The positions are the last columns of `spokes`. Both maxima are rounded, as norms of a high order.
  R factor(Matrix<const R> spokes) {
    if (!shared()) return 1;
    const Index count = spokes.shape[0], axes = scales_.size(), first = spokes.shape[1] - axes;
    double left = room_;
    for (Index k = 0; k < count; ++k) {
      if (least_[k] == 0) continue;
      double total = eighth_power(least_[k] * least_[k]);
      for (Index i = 0; i < axes; ++i) {
        const double next = k + 1 < count ? spokes[k + 1][first + i] : 0;
        const double step = scales_[i] * (next - spokes[k][first + i]), square = step * step;
        total += eighth_power(step);
        slopes_[k][i] = scales_[i] * step * square * square * square;
      }
      const double blip = std::sqrt(std::sqrt(std::sqrt(std::sqrt(total))));
      for (Index i = 0; i < axes; ++i) slopes_[k][i] *= blip / (2 * total);
      left -= blip;
    }
    const double tangent_at =
        std::max(left, kLeastLeft);  // so that blips which do not fit still have a slope
    rate_ = 1 / (tangent_at * tangent_at);
    return R(1 / tangent_at + (tangent_at - left) * rate_);
  }

  // Adds `slope` times the gradient of the last factor.
  void add_gradient(R slope, Matrix<R> gradient) const {
    const Index count = gradient.shape[0], axes = scales_.size(), first = gradient.shape[1] - axes;
    for (Index k = 0; k < count; ++k) {
      for (Index i = 0; i < axes; ++i) {
        const R along_step = R(slope * rate_ * slopes_[k][i]);
        gradient[k][first + i] -= along_step;
        if (k + 1 < count) gradient[k + 1][first + i] += along_step;
      }
    }
  }

 private:
  static constexpr double kLeastLeft = 0.25;

  static double eighth_power(double x) {
    const double fourth = (x * x) * (x * x);
    return fourth * fourth;
  }

  Vector<const double> scales_, least_;
  double room_, rate_ = 0;
  Owned<double, 2> slopes_;  // of each blip, along its step
};

}  // namespace msso
