// The cost of a spokes pulse and its gradient, in one pass over the pixels.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "core/series.hpp"
#include "core/threads.hpp"
#include "pulse/fields.hpp"

namespace msso {

// A tile's rows are the maps (as in fields.hpp), the coordinates, the off-resonance and the target (real,
// imaginary). A spoke is its weights (real, imaginary for each channel), then its position.
//   x = sum_k exp(2 pi j (coordinates . position_k - off_resonance delay_k)) maps . weights_k
//   cost = sum |x - target|^2 + sum_kp penalty_p |weights_kp|^2
// With a free phase the target, which is then real, takes the phase of x. Phases are then measured from that
// of the last spoke, which saves its phasor.
template <class R>
class SpokesCost {
 public:
  static constexpr Index kTile = 256 / sizeof(R);  // pixels; whole strips on every instruction set

  SpokesCost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
             int threads)
      : tiles_(tiles),
        penalty_(penalty),
        delays_(delays),
        free_phase_(free_phase),
        threads_(threads),
        channels_(penalty.size()),
        axes_(checked_axes(tiles, channels_, delays.size())),
        count_(delays.size()),
        turning_(count_ - free_phase),
        factors_(3 * channels_, count_),
        rates_(count_, axes_ + 1),
        parts_(std::max<Index>(1, chunks_of(tiles.shape[0], kTilesInPart)),
               Part{std::vector<Slot<R>>((3 * channels_ + axes_) * count_ + 1),
                    std::vector<ComplexStrip<R>>(3 * count_)}) {}

  Index width() const { return 2 * channels_ + axes_; }
  Index size() const { return count_ * width(); }

  R operator()(const R* pulse, R* gradient) {
    const Matrix<const R> spokes{pulse, {count_, width()}};
    prepare(spokes);
    parallel_for(parts_.size(), threads_, [&](Index part) { accumulate(part); });
    std::vector<Slot<R>>& sums = parts_[0].sums;
    for (std::size_t part = 1; part < parts_.size(); ++part) {
      for (std::size_t i = 0; i < sums.size(); ++i) sums[i].pack += parts_[part].sums[i].pack;
    }
    return sum<R>(sums.back().pack) + finish(spokes, {gradient, spokes.shape});
  }

 private:
  using V = Pack<R>;
  struct Part {
    std::vector<Slot<R>> sums;  // half the slope along each factor, then along each position, then the misfit
    std::vector<ComplexStrip<R>> scratch;
  };
  static constexpr Index kTilesInPart = 2048 / kTile, kPixels = Strip<R>::kSize;

  static Index checked_axes(Cube<const R> tiles, Index channels, Index count) {
    const Index axes = tiles.shape[1] - 3 * channels - 3;
    require(tiles.shape[2] == kTile && axes >= 0 && count > 0, "the tiles do not match the pulse");
    return axes;
  }

  void prepare(Matrix<const R> spokes) {
    const R* last = &spokes[count_ - 1][2 * channels_];
    for (Index k = 0; k < count_; ++k) {
      const R* spoke = spokes[k].data;
      for (Index p = 0; p < channels_; ++p) set_drive<R>(factors_, p, k, spoke[2 * p], spoke[2 * p + 1]);
      for (Index i = 0; i < axes_; ++i) rates_[k][i] = spoke[2 * channels_ + i] - (free_phase_ ? last[i] : 0);
      rates_[k][axes_] = (free_phase_ ? delays_[count_ - 1] : 0) - delays_[k];
    }
  }

  // Writes the gradient, and returns the penalty.
  R finish(Matrix<const R> spokes, Matrix<R> gradient) const {
    const auto slope = [&](Index row, Index k) { return parts_[0].sums[row * count_ + k].pack; };
    R power = 0;
    for (Index k = 0; k < count_; ++k) {
      for (Index p = 0; p < channels_; ++p) {
        const V second = slope(channels_ + p, k), third = slope(2 * channels_ + p, k);
        const R real = spokes[k][2 * p], imag = spokes[k][2 * p + 1];
        gradient[k][2 * p] = 2 * (sum<R>(slope(p, k) - second - third) + penalty_[p] * real);
        gradient[k][2 * p + 1] = 2 * (sum<R>(second - third) + penalty_[p] * imag);
        power += penalty_[p] * (real * real + imag * imag);
      }
    }
    for (Index i = 0; i < axes_; ++i) {
      R total = 0;
      for (Index k = 0; k < turning_; ++k) {
        total += gradient[k][2 * channels_ + i] =
            4 * std::numbers::pi_v<R> * sum<R>(slope(3 * channels_ + i, k));
      }
      if (free_phase_) gradient[turning_][2 * channels_ + i] = -total;
    }
    return power;
  }

  void accumulate(Index index) {
    Part& part = parts_[index];
    std::fill(part.sums.begin(), part.sums.end(), Slot<R>{});
    const Index first = index * kTilesInPart * kTile;
    const Index end = std::min(tiles_.shape[0], (index + 1) * kTilesInPart) * kTile;
    const bool large = tiles_.size() * sizeof(R) > 1 << 20;  // too large for the second-level cache
    const auto strip = [&](Index pixel) { return tiles_[pixel / kTile].data + pixel % kTile; };
    for (Index pixel = first; pixel < end; pixel += kPixels) {
      add_strip({strip(pixel), kTile}, large && pixel + kPixels < end ? strip(pixel + kPixels) : nullptr,
                part);
    }
  }

  void add_strip(StripRows<R> rows, const R* next, Part& part) const {
    ComplexStrip<R>*fields = part.scratch.data(), *phasors = fields + count_, *shares = phasors + count_;
    const StripRows<R> places{rows.first + 3 * channels_ * kTile, kTile};
    V* sums = &part.sums[0].pack;

    excite<R>(rows, factors_, fields);
    ComplexStrip<R> x = free_phase_ ? fields[turning_] : ComplexStrip<R>{};
    for (Index k = 0; k < turning_; ++k) {
      Strip<R> cycles = places[axes_] * rates_[k][axes_];
      for (Index i = 0; i < axes_; ++i) cycles = cycles + places[i] * rates_[k][i];
      const auto& [c, s] = phasors[k] = phasor(cycles);
      const auto& [real, imag] = fields[k];
      x = {x.real + c * real - s * imag, x.imag + c * imag + s * real};
    }
    const ComplexStrip<R> r = residual(x, places[axes_ + 1], places[axes_ + 2]);
    part.sums.back().pack += (r.real * r.real + r.imag * r.imag).total();

    // A spoke's share is the residual, with that spoke's phase taken off.
    if (free_phase_) shares[turning_] = r;
    for (Index k = 0; k < turning_; ++k) {
      const auto& [c, s] = phasors[k];
      const Strip<R> real = c * r.real + s * r.imag, imag = c * r.imag - s * r.real;
      const Strip<R> turn = fields[k].real * imag - fields[k].imag * real;
      shares[k] = {real, imag};
      for (Index i = 0; i < axes_; ++i) sums[(3 * channels_ + i) * count_ + k] += (places[i] * turn).total();
    }
    (next ? add_adjoint<true, R> : add_adjoint<false, R>)(rows, next, shares, channels_, count_, sums);
  }

  [[gnu::always_inline]] ComplexStrip<R> residual(const ComplexStrip<R>& x, Strip<R> real,
                                                  Strip<R> imag) const {
    if (free_phase_) {
#pragma GCC unroll 4
      for (Index h = 0; h < kStrip; ++h) {
        const V square = x.real[h] * x.real[h] + x.imag[h] * x.imag[h];
        const auto excited = square > std::numeric_limits<R>::min();
        const V ratio = real[h] / square_root<R>(excited ? square : broadcast<R>(1));
        real[h] = excited ? ratio * x.real[h] : real[h], imag[h] = ratio * x.imag[h];
      }
    }
    return {x.real - real, x.imag - imag};
  }

  Cube<const R> tiles_;
  Vector<const R> penalty_, delays_;
  bool free_phase_;
  int threads_;
  Index channels_, axes_, count_, turning_;  // the first `turning_` spokes have a phasor
  Owned<R, 2> factors_, rates_;  // rates are cycles for each unit of a coordinate or off-resonance
  std::vector<Part> parts_;
};

template <class R>
double spokes_cost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
                   Matrix<const R> spokes, Matrix<R> gradient, int threads) {
  SpokesCost<R> cost(tiles, penalty, delays, free_phase, threads);
  require_shape(spokes, delays.size(), cost.width());
  require_shape(gradient, delays.size(), cost.width());
  return cost(spokes.data, gradient.data);
}

}  // namespace msso
