// The small-tip cost of a spokes pulse.
#pragma once

#include <limits>

#include "pulse/tiled_cost.hpp"

namespace msso {

// The misfit is sum |x - target|^2, where x is the sum of the spokes' fields. The target's rows are its real
// and imaginary parts. With a free phase it is real, and takes the phase of x.
template <class R>
class SpokesCost : public TiledCost<R, SpokesCost<R>> {
  using Base = TiledCost<R, SpokesCost>;
  using Base::axes_, Base::channels_, Base::count_, Base::free_phase_, Base::turning_;
  friend Base;

 public:
  using Base::Base;

 private:
  static constexpr Index kTargetRows = 2, kScratch = 3;

  void add_strip(StripRows<R> rows, const R* next, typename Base::Part& part) const {
    ComplexStrip<R>* fields = part.scratch.data();
    ComplexStrip<R>* phasors = fields + count_;
    ComplexStrip<R>* shares = phasors + count_;
    const StripRows<R> places{rows.first + 3 * channels_ * Base::kTile, Base::kTile};

    excite<R>(rows, this->factors_, fields);
    ComplexStrip<R> x = free_phase_ ? fields[turning_] : ComplexStrip<R>{};
    for (Index k = 0; k < turning_; ++k) {
      phasors[k] = this->phasor_of(k, places);
      const auto& [c, s] = phasors[k];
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
      shares[k] = {real, imag};
      this->add_turn(k, fields[k].real * imag - fields[k].imag * real, places, part);
    }
    this->add_shares(rows, next, shares, part);
  }

  [[gnu::always_inline]] ComplexStrip<R> residual(const ComplexStrip<R>& x, Strip<R> real,
                                                  Strip<R> imag) const {
    if (free_phase_) {
#pragma GCC unroll 4
      for (Index h = 0; h < kStrip; ++h) {
        const Pack<R> square = x.real[h] * x.real[h] + x.imag[h] * x.imag[h];
        const auto excited = square > std::numeric_limits<R>::min();
        const Pack<R> ratio = real[h] / square_root<R>(excited ? square : broadcast<R>(1));
        real[h] = excited ? ratio * x.real[h] : real[h];
        imag[h] = ratio * x.imag[h];
      }
    }
    return {x.real - real, x.imag - imag};
  }
};

}  // namespace msso
