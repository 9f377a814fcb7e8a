// Builds messages.
#pragma once

#include <sstream>
#include <string>

namespace gld {

template <class... Parts> std::string text(const Parts &...parts) {
  std::ostringstream joined;
  (joined << ... << parts);
  return joined.str();
}

} // namespace gld
