#pragma once

// The sums over modes that need no data: for each stream L = F^dagger diag(u) Pi, its response
// G = L E and its noise N = L diag(n) L^dagger.

#include "delayspec/time_operator.hpp"
#include "frequency/row_matrix.hpp"
#include "support/parallel.hpp"

#include <functional>

namespace delayspec {

/// The modes of one split, slot by slot.
struct SplitModes {
  SplitModes(const TimeModes &modes, Index split);

  /// conj(F), conj(E) and the notch's modes.
  ComplexMatrix weights, sky, notch;
  /// The modes [first, end) in which each slot has weight.
  std::vector<std::array<Index, 2>> support;
};

struct ModeSums {
  /// Takes the modes to those in which the group's noise is diagonal. Empty if they are too many.
  ComplexMatrix rotation;
  /// sum_ab Re tr(G_a^dagger G_b) and sum_ab tr(N_a N_b).
  double weight = 0, noise = 0;
  /// sum_a tr(R_a^dagger N_a R_a), for the summed G of a's partners, R_a.
  double coupling = 0, coupling_imag = 0;
  /// How strongly the sky in each rotated mode meets the noise. Under these weights, the sum over
  /// pairs has the mean that it has without them.
  RealArray sky_weights;
  /// (rotated mode, stream): sqrt(N) and |R|.
  RealMatrix amplitudes, reach;
  /// For each stream, G and its norm.
  std::vector<ComplexMatrix> responses;
  std::vector<double> gains;
  ComplexMatrix sky_matrix;
};

/// Returns the Gamma with L y = F^dagger u y - Gamma V^T u y, for a stream's `weights` u by slot.
ComplexMatrix notch_fit(const SplitModes &modes, const double *weights);
/// Returns a stream's G.
ComplexMatrix mode_response(const SplitModes &modes, const double *weights,
                            const ComplexMatrix &fit);
/// Returns a stream's N, for its `noise` u^2 n by slot.
ComplexMatrix mode_noise(const SplitModes &modes, const double *noise, const ComplexMatrix &fit);

/// `responses` holds the G of each stream, and `noise_of` returns its N.
ModeSums sum_modes(Pairing pairing, Index splits, std::vector<ComplexMatrix> responses,
                   const std::function<ComplexMatrix(Index)> &noise_of, const StopSignal &stop);

/// left times right. Each instantiation of Eigen's product is slow to compile, so there is one.
ComplexMatrix product(const ComplexMatrix &left, const ComplexMatrix &right);

} // namespace delayspec
