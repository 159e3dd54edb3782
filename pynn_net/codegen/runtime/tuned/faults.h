// The ways in which generated code stops a run.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

namespace pynn_net
{

// A loop that never ends would hang the run where Ctrl-C cannot reach it.
inline void
count_pass( int32_t& passes )
{
  if ( ++passes > 10'000'000 ) [[unlikely]]
  {
    throw std::runtime_error( "a while loop of the neuron does not end" );
  }
}

// Integers are held as doubles, and would lose their last digits.
[[noreturn, gnu::cold, gnu::noinline]] inline void
stop_for_integer( const int line, const char* model )
{
  throw std::range_error(
    "an integer reaches 2**53, or is divided by zero, on line " + std::to_string( line ) + " of " + model );
}

}
