// Collects the loops that ../simd_kernels.h declares, for one instruction set.
#include "drift.h"
#include "force_sums.h"
#include "spectral.h"

namespace gld::tabulated::GLD_ISA {

template <class Real>
constexpr SimdKernels<Real> kernels{
    common_kernels<Real>, measure_crowding<Real>, slide<Real>,          apply_recurrence<Real>,
    bound<Real>,          sum_forces<Real>,       transform_back<Real>, drift<Real>};

} // namespace gld::tabulated::GLD_ISA

GLD_EXPORT_KERNELS(gld::tabulated::SimdKernels<float>, tabulated::GLD_ISA::kernels<float>)
GLD_EXPORT_KERNELS(gld::tabulated::SimdKernels<double>, tabulated::GLD_ISA::kernels<double>)
