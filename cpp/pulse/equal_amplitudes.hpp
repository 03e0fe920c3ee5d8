// Phase-only spokes: each channel keeps its phase, and takes the RMS amplitude of its spoke.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/level1.hpp"

namespace msso {

// A spoke is a row that starts with the real and imaginary part of each channel.
template <class R>
class EqualAmplitudes {
 public:
  EqualAmplitudes(std::array<Index, 2> shape, Index channels)
      : channels_(channels), equal_(shape[0], shape[1]) {}

  const R* forward(const R* spokes) {
    std::copy_n(spokes, equal_.size(), equal_.data);
    for (Index k = 0; k < equal_.shape[0]; ++k) {
      R* spoke = equal_[k].data;
      const R amplitude = rms(spoke);
      for (Index p = 0; p < channels_; ++p) {
        spoke[2 * p] += kNudge;
        scale(amplitude / length(spoke + 2 * p), spoke + 2 * p, 2);
      }
    }
    return equal_.data;
  }

  // Turns a slope along the result of the last `forward` into one along its argument.
  void backward(const R* spokes, R* gradient) const {
    for (Index k = 0; k < equal_.shape[0]; ++k) {
      const R* spoke = spokes + k * equal_.shape[1];
      const R* equal = equal_[k].data;
      R* slope = gradient + k * equal_.shape[1];
      const R amplitude = rms(spoke);
      const R along_amplitude = dot(equal, slope, 2 * channels_) / (R(channels_) * amplitude * amplitude);
      for (Index i = 0; i < 2 * channels_; i += 2) {
        const R size = std::max(length(spoke + i), kSmallest * amplitude);
        const R along_phase = (equal[i] * slope[i + 1] - equal[i + 1] * slope[i]) / (amplitude * size);
        slope[i] = along_amplitude * spoke[i] - along_phase * equal[i + 1];
        slope[i + 1] = along_amplitude * spoke[i + 1] + along_phase * equal[i];
      }
    }
  }

 private:
  static constexpr R kNudge = R(1e-15);    // gives zero a phase
  static constexpr R kSmallest = R(1e-3);  // share of the amplitude below which a slope grows no further

  static R length(const R* pair) { return std::sqrt(pair[0] * pair[0] + pair[1] * pair[1]); }

  R rms(const R* spoke) const { return std::sqrt(energy(spoke, 2 * channels_) / R(channels_)) + kNudge; }

  Index channels_;
  Owned<R, 2> equal_;
};

}  // namespace msso
