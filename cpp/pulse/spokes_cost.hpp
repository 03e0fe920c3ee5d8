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
        stride_(size() + 1),
        scratch_(parts_ * stride_),
        terms_(parts_ * delays.size() * kPair) {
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
        add_pixels(tiles_[tile].data + lane, tiles_[std::min(tile + 1, last - 1)].data + lane, spokes, sums,
                   terms_.data() + part * delays_.size() * kPair);
      }
    }
  }

  // What the way back needs of one spoke at one vector of pixels.
  struct Term {
    V cosine, sine, y_re, y_im;
  };

  static V row(const R* pixels, Index i, Index h) {
    return in_register<R>(load(pixels + i * kTile + h * kLanes<R>));
  }

  // Spokes go in twos, which halves the loads of the maps: with one, loads and not multiply-adds set the
  // pace.
  void add_pixels(const R* pixels, const R* next, const R* spokes, V* sums, Term* terms) const {
    const Index count = delays_.size(), even = count & ~Index(1);
    V re[kPair] = {}, im[kPair] = {};  // x, and then its residual
    for (Index k = 0; k < even; k += 2) excite<2>(pixels, spokes, k, terms, re, im);
    if (even < count) excite<1>(pixels, spokes, even, terms, re, im);

    for (Index h = 0; h < kPair; ++h) {
      V goal_re = row(pixels, width_ + 1, h), goal_im = row(pixels, width_ + 2, h);
      if (free_phase_) {
        const V square = re[h] * re[h] + im[h] * im[h];
        const auto excited = square > std::numeric_limits<R>::min();
        const V ratio = goal_re / square_root<R>(excited ? square : broadcast<R>(1));
        goal_re = excited ? ratio * re[h] : goal_re;
        goal_im = ratio * im[h];
      }
      re[h] -= goal_re, im[h] -= goal_im;
      sums[count * width_] += re[h] * re[h] + im[h] * im[h];
    }

    for (Index k = 0; k < even; k += 2)
      add_slopes<2>(pixels, next, terms + k * kPair, re, im, sums + k * width_);
    if (even < count) add_slopes<1>(pixels, next, terms + even * kPair, re, im, sums + even * width_);
  }

  // Adds `Group` spokes from `first` on to x.
  template <Index Group>
  [[gnu::always_inline]] void excite(const R* __restrict pixels, const R* __restrict spokes, Index first,
                                     Term* __restrict terms, V* __restrict x_re, V* __restrict x_im) const {
    const Index maps = 2 * channels_, width = width_;
    spokes += first * width;
    V re[2][kPair] = {},
      im[2][kPair] = {};  // a lone spoke spreads its sums over both, to keep enough in flight
    for (Index i = 0; i < maps; i += 2) {
#pragma GCC unroll 2
      for (Index h = 0; h < kPair; ++h) {
        const V a = row(pixels, i, h), b = row(pixels, i + 1, h);
#pragma GCC unroll 2
        for (Index g = 0; g < Group; ++g) {
          const R c = spokes[g * width + i], d = spokes[g * width + i + 1];
          const Index other = Group == 1 ? 1 : g;
          re[g][h] += a * c, im[g][h] += a * d;
          re[other][h] -= b * d, im[other][h] += b * c;
        }
      }
    }
    V cycles[Group][kPair];
    for (Index j = 0; j < Group * kPair; ++j)
      cycles[j / kPair][j % kPair] = row(pixels, width, j % kPair) * -delays_[first + j / kPair];
    for (Index i = maps; i < width; ++i) {
      for (Index j = 0; j < Group * kPair; ++j)
        cycles[j / kPair][j % kPair] += row(pixels, i, j % kPair) * spokes[j / kPair * width + i];
    }
#pragma GCC unroll 4
    for (Index j = 0; j < Group * kPair; ++j) {
      const Index g = j / kPair, h = j % kPair;
      Term term{{}, {}, re[g][h], im[g][h]};
      if (Group == 1) term.y_re += re[1][h], term.y_im += im[1][h];
      phasor<R>(cycles[g][h], term.cosine, term.sine);
      x_re[h] += term.cosine * term.y_re - term.sine * term.y_im;
      x_im[h] += term.cosine * term.y_im + term.sine * term.y_re;
      terms[first * kPair + j] = term;
    }
  }

  // Adds half the gradient for `Group` spokes, given the residual r. The next tile is fetched meanwhile.
  template <Index Group>
  [[gnu::always_inline]] void add_slopes(const R* __restrict pixels, const R* next,
                                         const Term* __restrict terms, const V* r_re, const V* r_im,
                                         V* __restrict slopes) const {
    const Index maps = 2 * channels_, width = width_;
    V u_re[Group][kPair], u_im[Group][kPair];  // the residual, with a spoke's phase taken off
#pragma GCC unroll 2
    for (Index g = 0; g < Group; ++g) {
      V turn[kPair];
      for (Index h = 0; h < kPair; ++h) {
        const Term& term = terms[g * kPair + h];
        u_re[g][h] = term.cosine * r_re[h] + term.sine * r_im[h];
        u_im[g][h] = term.cosine * r_im[h] - term.sine * r_re[h];
        turn[h] = term.y_re * u_im[g][h] - term.y_im * u_re[g][h];
      }
      for (Index i = maps; i < width; ++i)
        slopes[g * width + i] += row(pixels, i, 0) * turn[0] + row(pixels, i, 1) * turn[1];
    }
    for (Index i = 0; i < maps; i += 2) {
      for (Index j = 0; j < 2 * kPair; ++j)
        __builtin_prefetch(next + (i + j / kPair) * kTile + j % kPair * kLanes<R>);
      const V a[] = {row(pixels, i, 0), row(pixels, i, 1)},
              b[] = {row(pixels, i + 1, 0), row(pixels, i + 1, 1)};
#pragma GCC unroll 2
      for (Index g = 0; g < Group; ++g) {
        V real = slopes[g * width + i], imag = slopes[g * width + i + 1];
        for (Index h = 0; h < kPair; ++h) {
          real += a[h] * u_re[g][h], real += b[h] * u_im[g][h];
          imag += a[h] * u_im[g][h], imag -= b[h] * u_re[g][h];
        }
        slopes[g * width + i] = real, slopes[g * width + i + 1] = imag;
      }
    }
  }

  Cube<const R> tiles_;
  Vector<const R> penalty_, delays_;
  bool free_phase_;
  int threads_;
  Index channels_, axes_, width_, parts_, stride_;
  std::vector<Slot> scratch_;
  std::vector<Term> terms_;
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
