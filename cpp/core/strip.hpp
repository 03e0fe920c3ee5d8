// A few vectors that go through the same arithmetic side by side, which hides the latency of each step.
#pragma once

#include "core/simd.hpp"

namespace msso {

inline constexpr Index kStrip = 4;

template <class R>
struct Strip {
  static constexpr Index kSize = kStrip * kLanes<R>;
  Pack<R> part[kStrip];

  // The strip of function(0), function(1) and so on.
  [[gnu::always_inline]] static Strip of(const auto& function) {
    return {{function(0), function(1), function(2), function(3)}};
  }
  [[gnu::always_inline]] static Strip filled(R value) {
    return of([=](Index) { return broadcast(value); });
  }

  Pack<R>& operator[](Index h) { return part[h]; }
  const Pack<R>& operator[](Index h) const { return part[h]; }
  Pack<R> total() const { return (part[0] + part[1]) + (part[2] + part[3]); }

#define MSSO_STRIP_OPERATOR(op)                                                                   \
  [[gnu::always_inline]] friend Strip operator op(const Strip& a, const Strip& b) {               \
    return {{a[0] op b[0], a[1] op b[1], a[2] op b[2], a[3] op b[3]}};                            \
  }                                                                                               \
  [[gnu::always_inline]] friend Strip operator op(const Strip& a, R b) { return a op filled(b); } \
  [[gnu::always_inline]] friend Strip operator op(R a, const Strip& b) { return filled(a) op b; }
  MSSO_STRIP_OPERATOR(+)
  MSSO_STRIP_OPERATOR(-)
  MSSO_STRIP_OPERATOR(*)
  MSSO_STRIP_OPERATOR(/)
#undef MSSO_STRIP_OPERATOR

  [[gnu::always_inline]] Strip root() const {
    return of([&](Index h) { return square_root<R>(part[h]); });
  }
};

template <class R>
struct ComplexStrip {
  using V = Strip<R>;
  V real, imag;

  [[gnu::always_inline]] ComplexStrip conj() const { return {real, V{} - imag}; }
  [[gnu::always_inline]] friend ComplexStrip operator*(const V& a, const ComplexStrip& b) {
    return {a * b.real, a * b.imag};
  }
  [[gnu::always_inline]] friend ComplexStrip operator*(const ComplexStrip& a, const ComplexStrip& b) {
    return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
  }
  [[gnu::always_inline]] friend ComplexStrip operator+(const ComplexStrip& a, const ComplexStrip& b) {
    return {a.real + b.real, a.imag + b.imag};
  }
  [[gnu::always_inline]] friend ComplexStrip operator-(const ComplexStrip& a, const ComplexStrip& b) {
    return {a.real - b.real, a.imag - b.imag};
  }
  // Re(conj(a) b)
  [[gnu::always_inline]] friend V inner(const ComplexStrip& a, const ComplexStrip& b) {
    return a.real * b.real + a.imag * b.imag;
  }
};

}  // namespace msso
