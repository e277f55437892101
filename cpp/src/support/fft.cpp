#include "support/fft.hpp"

#include DELAYSPEC_POCKETFFT_HEADER

namespace delayspec {

// pocketfft's public functions plan on every call and transpose in and out of SIMD lanes. Its
// plan class does neither, but is not a stable interface: hence the pinned version.
struct Fft::Plan : pocketfft::detail::pocketfft_c<double> {
  using pocketfft_c::pocketfft_c;
};

Fft::Fft(Index length) : plan_(std::make_shared<Plan>(static_cast<std::size_t>(length))) {}

template <class Vector> void Fft::forward(Vector *values) const {
  plan_->exec(reinterpret_cast<pocketfft::detail::cmplx<Vector> *>(values), 1.0, true);
}

void Fft::forward(Complex *values) const {
  plan_->exec(reinterpret_cast<pocketfft::detail::cmplx<double> *>(values), 1.0, true);
}

struct RealFft::Plan : pocketfft::detail::pocketfft_r<double> {
  using pocketfft_r::pocketfft_r;
};

RealFft::RealFft(Index length) : plan_(std::make_shared<Plan>(static_cast<std::size_t>(length))) {}

template <class Vector> void RealFft::forward(Vector *values) const {
  plan_->exec(values, 1.0, true);
}

template void Fft::forward(Lanes *) const;
template void RealFft::forward(Lanes *) const;
#if DELAYSPEC_LANES > 4
template void Fft::forward(ShortLanes *) const;
template void RealFft::forward(ShortLanes *) const;
#endif

} // namespace delayspec
