// The cost of a spokes pulse and its gradient, in one pass over the pixels.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "core/simd.hpp"
#include "core/threads.hpp"

namespace msso {

inline constexpr Index kTile = 32;  // pixels; a multiple of two vectors on every instruction set

// A tile's rows are the maps (real, imaginary for each channel), the coordinates, the off-resonance and the
// target (real, imaginary). A spoke is its weights (real, imaginary for each channel), then its position.
//   x = sum_k exp(2 pi j (coordinates . position_k - off_resonance delay_k)) maps . weights_k
//   cost = sum |x - target|^2 + sum_kp penalty_p |weights_kp|^2
// With a free phase the target, which is then real, takes the phase of x.
template <class R>
class SpokesCost {
 public:
  SpokesCost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
             int threads)
      : tiles_(tiles),
        penalty_(penalty),
        delays_(delays),
        free_phase_(free_phase),
        threads_(threads),
        channels_(penalty.size()),
        axes_(tiles.shape[1] - 2 * channels_ - 3),
        width_(2 * channels_ + axes_),
        parts_(std::max<Index>(1, chunks_of(tiles.shape[0], kTilesInPart))),
        stride_(size() + 1 + delays.size() * 4 * kPair),
        scratch_(parts_ * stride_) {
    require(tiles.shape[2] == kTile && axes_ >= 0, "the tiles do not match the channels");
  }

  Index width() const { return width_; }
  Index size() const { return delays_.size() * width_; }

  R operator()(const R* spokes, R* gradient) {
    parallel_for(parts_, threads_, [&](Index part) { accumulate(part, spokes); });
    Slot* sums = scratch_.data();
    for (Index part = 1; part < parts_; ++part) {
      for (Index i = 0; i <= size(); ++i) sums[i].pack += scratch_[part * stride_ + i].pack;
    }
    R cost = sum<R>(sums[size()].pack);
    for (Index i = 0; i < size(); ++i) gradient[i] = 2 * sum<R>(sums[i].pack);
    for (Index first = 0; first < size(); first += width_) {
      R power = 0;
#pragma omp simd reduction(+ : power)
      for (Index i = 0; i < 2 * channels_; ++i) {
        const R weighted = penalty_.data[i / 2] * spokes[first + i];
        power += weighted * spokes[first + i];
        gradient[first + i] += 2 * weighted;
      }
      cost += power;
      for (Index i = 2 * channels_; i < width_; ++i) gradient[first + i] *= 2 * std::numbers::pi_v<R>;
    }
    return cost;
  }

 private:
  using V = Pack<R>;
  struct Slot {
    V pack;
  };
  static constexpr Index kPair = 2;  // vectors in flight, which hides the latency of a multiply-add
  static constexpr Index kTilesInPart = 64;

  void accumulate(Index part, const R* spokes) {
    V* sums = &scratch_[part * stride_].pack;
    std::fill_n(sums, size() + 1, V{});
    const Index last = std::min(tiles_.shape[0], (part + 1) * kTilesInPart);
    for (Index tile = part * kTilesInPart; tile < last; ++tile) {
      for (Index lane = 0; lane < kTile; lane += kPair * kLanes<R>) {
        add_pixels(tiles_[tile].data + lane, spokes, sums, sums + size() + 1);
      }
    }
  }

  void add_pixels(const R* __restrict pixels, const R* __restrict spokes, V* __restrict sums,
                  V* __restrict kept) const {
    const auto row = [pixels](Index i, Index h) { return load(pixels + i * kTile + h * kLanes<R>); };
    const Index count = delays_.size(), maps = 2 * channels_, width = width_;
    V x_re[kPair] = {}, x_im[kPair] = {};
    for (Index k = 0; k < count; ++k) {
      const R* spoke = spokes + k * width;
      V rr[kPair] = {}, ii[kPair] = {}, ri[kPair] = {}, ir[kPair] = {};
      for (Index i = 0; i < maps; i += 2) {
        for (Index h = 0; h < kPair; ++h) {
          rr[h] += row(i, h) * spoke[i], ii[h] += row(i + 1, h) * spoke[i + 1];
          ri[h] += row(i, h) * spoke[i + 1], ir[h] += row(i + 1, h) * spoke[i];
        }
      }
#pragma GCC unroll 2
      for (Index h = 0; h < kPair; ++h) {
        V cycles = row(width, h) * -delays_[k], cosine, sine;
        for (Index i = maps; i < width; ++i) cycles += row(i, h) * spoke[i];
        phasor<R>(cycles, cosine, sine);
        const V y_re = rr[h] - ii[h], y_im = ri[h] + ir[h];
        V* keep = kept + 4 * (k * kPair + h);
        keep[0] = cosine, keep[1] = sine, keep[2] = y_re, keep[3] = y_im;
        x_re[h] += cosine * y_re - sine * y_im;
        x_im[h] += cosine * y_im + sine * y_re;
      }
    }

    V r_re[kPair], r_im[kPair];
    for (Index h = 0; h < kPair; ++h) {
      V goal_re = row(width + 1, h), goal_im = row(width + 2, h);
      if (free_phase_) {
        const V square = x_re[h] * x_re[h] + x_im[h] * x_im[h];
        const auto excited = square > std::numeric_limits<R>::min();
        const V ratio = goal_re / square_root<R>(excited ? square : broadcast<R>(1));
        goal_re = excited ? ratio * x_re[h] : goal_re;
        goal_im = ratio * x_im[h];
      }
      r_re[h] = x_re[h] - goal_re, r_im[h] = x_im[h] - goal_im;
      sums[count * width] += r_re[h] * r_re[h] + r_im[h] * r_im[h];
    }

    for (Index k = 0; k < count; ++k) {
      V u_re[kPair], u_im[kPair], turn[kPair];  // u is the residual, with this spoke's phase taken off
      for (Index h = 0; h < kPair; ++h) {
        const V* keep = kept + 4 * (k * kPair + h);
        u_re[h] = keep[0] * r_re[h] + keep[1] * r_im[h];
        u_im[h] = keep[0] * r_im[h] - keep[1] * r_re[h];
        turn[h] = keep[2] * u_im[h] - keep[3] * u_re[h];
      }
      V* slope = sums + k * width;
      for (Index i = 0; i < maps; i += 2) {
        V real = slope[i], imag = slope[i + 1];
        for (Index h = 0; h < kPair; ++h) {
          real += row(i, h) * u_re[h], real += row(i + 1, h) * u_im[h];
          imag += row(i, h) * u_im[h], imag -= row(i + 1, h) * u_re[h];
        }
        slope[i] = real, slope[i + 1] = imag;
      }
      for (Index i = maps; i < width; ++i) slope[i] += row(i, 0) * turn[0] + row(i, 1) * turn[1];
    }
  }

  Cube<const R> tiles_;
  Vector<const R> penalty_, delays_;
  bool free_phase_;
  int threads_;
  Index channels_, axes_, width_, parts_, stride_;
  std::vector<Slot> scratch_;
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
