// What the costs of a spokes pulse share: one pass over tiles of pixels that also gives the gradient.
#pragma once

#include <algorithm>
#include <vector>

#include "core/series.hpp"
#include "core/threads.hpp"
#include "pulse/fields.hpp"

namespace msso {

// A tile's rows are the maps (as in fields.hpp), the coordinates, the off-resonance and the target. A spoke
// is its weights (real, imaginary for each channel), then its position. Its field is
//   exp(2 pi j (coordinates . position_k - off_resonance delay_k)) maps . weights_k,
// and the cost is the misfit that `Physics` makes of these fields, plus sum_kp penalty_p |weights_kp|^2. With
// a free phase, phases are measured from that of the last spoke, which saves its phasor.
template <class R, class Physics>
class TiledCost {
 public:
  static constexpr Index kTile = 256 / sizeof(R);  // pixels; whole strips on every instruction set

  TiledCost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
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
                    std::vector<ComplexStrip<R>>(Physics::kScratch * count_)}) {}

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

 protected:
  struct Part {
    std::vector<Slot<R>> sums;  // half the slope along each factor, then along each position, then the misfit
    std::vector<ComplexStrip<R>> scratch;
  };
  static constexpr Index kTilesInPart = 2048 / kTile, kPixels = Strip<R>::kSize;

  static Index checked_axes(Cube<const R> tiles, Index channels, Index count) {
    const Index axes = tiles.shape[1] - 3 * channels - 1 - Physics::kTargetRows;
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
        const Pack<R> second = slope(channels_ + p, k), third = slope(2 * channels_ + p, k);
        const R real = spokes[k][2 * p], imag = spokes[k][2 * p + 1];
        gradient[k][2 * p] = 2 * (sum<R>(slope(p, k) - second - third) + penalty_[p] * real);
        gradient[k][2 * p + 1] = 2 * (sum<R>(second - third) + penalty_[p] * imag);
        power += penalty_[p] * (real * real + imag * imag);
      }
    }
    for (Index i = 0; i < axes_; ++i) {
      R total = 0;
      for (Index k = 0; k < turning_; ++k) {
        const R along_position = 4 * std::numbers::pi_v<R> * sum<R>(slope(3 * channels_ + i, k));
        gradient[k][2 * channels_ + i] = along_position;
        total += along_position;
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
      const R* next = large && pixel + kPixels < end ? strip(pixel + kPixels) : nullptr;
      static_cast<const Physics*>(this)->add_strip({strip(pixel), kTile}, next, part);
    }
  }

  [[gnu::always_inline]] ComplexStrip<R> phasor_of(Index k, StripRows<R> places) const {
    Strip<R> cycles = places[axes_] * rates_[k][axes_];
    for (Index i = 0; i < axes_; ++i) cycles = cycles + places[i] * rates_[k][i];
    return phasor(cycles);
  }

  // `turn` is half the slope along the phase of spoke k.
  [[gnu::always_inline]] void add_turn(Index k, const Strip<R>& turn, StripRows<R> places, Part& part) const {
    for (Index i = 0; i < axes_; ++i) {
      part.sums[(3 * channels_ + i) * count_ + k].pack += (places[i] * turn).total();
    }
  }

  // `shares` are half the slopes along maps . weights_k.
  void add_shares(StripRows<R> rows, const R* next, const ComplexStrip<R>* shares, Part& part) const {
    const auto add = next ? add_adjoint<true, R> : add_adjoint<false, R>;
    add(rows, next, shares, channels_, count_, &part.sums[0].pack);
  }

  Cube<const R> tiles_;
  Vector<const R> penalty_, delays_;
  bool free_phase_;
  int threads_;
  Index channels_, axes_, count_, turning_;  // the first `turning_` spokes have a phasor
  Owned<R, 2> factors_, rates_;  // rates are cycles for each unit of a coordinate or off-resonance
  std::vector<Part> parts_;
};

}  // namespace msso
