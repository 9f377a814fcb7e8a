// The auxiliary-variable model of Lyu and Lei, Phys. Rev. Lett. 131, 177301 (2023), with tabulated
// couplings. Each particle has P modes z, which are 3-vectors:
//   M dV/dt = F + G(x) z,   dz/dt = -G(x)^T V - A z + B sqrt(kT) xi,   B B^T = A + A^T.
#pragma once

#include "core/common/bath.h"
#include "model.h"

namespace gld::auxiliary {

std::unique_ptr<Bath> create_bath(const Model &model, const Settings &, Communicator &, Threads &);

} // namespace gld::auxiliary
