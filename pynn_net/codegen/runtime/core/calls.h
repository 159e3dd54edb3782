// What the functions that Python calls have in common. Each returns an error message, or null.
#pragma once

#include <exception>
#include <mutex>
#include <optional>
#include <string>

#include "kernel_manager.h"

namespace pynn_net
{

using nest::kernel;
using Message = const char*;

// For what several threads write. `omp critical` would need more of clang's own OpenMP library.
inline std::mutex one_thread_at_a_time;

template < typename Function >
Message
guarded( const Function& function )
{
  static std::string message;
  try
  {
    function();
    return nullptr;
  }
  catch ( const std::exception& error )
  {
    message = error.what();
    return message.c_str();
  }
}

template < typename Function >
Message
on_each_thread( const Function& function )
{
  std::exception_ptr failure;
#pragma omp parallel
  {
    try
    {
      function( kernel().vp_manager.get_thread_id() );
    }
    catch ( ... )
    {
      const std::scoped_lock lock( one_thread_at_a_time );
      failure = std::current_exception();
    }
  }
  return failure ? guarded( [ & ] { std::rethrow_exception( failure ); } ) : nullptr;
}

// Every rank must call this, also one that connects nothing, or NEST hangs as it builds its tables.
inline void
announce_connections()
{
  kernel().node_manager.update_thread_local_node_data();
  kernel().connection_manager.set_connections_have_changed();
}

// The node with this ID if it lives on this thread, or else null.
inline nest::Node*
local_node( const size_t id, const size_t thread )
{
  return kernel().node_manager.get_local_nodes( thread ).get_node_by_node_id( id );
}

// Which cells of a Population a thread has. NEST deals them out in turn, over all threads and ranks.
struct ThreadShare
{
  uint32_t stride, first;

  ThreadShare( const size_t first_id, const size_t thread )
    : stride( kernel().vp_manager.get_num_virtual_processes() )
    , first( ( kernel().vp_manager.thread_to_vp( thread ) + stride - kernel().vp_manager.node_id_to_vp( first_id ) ) % stride )
  {
  }

  // The place of a cell among the thread's, if it is one of them.
  std::optional< uint32_t >
  place_of( const uint32_t index ) const
  {
    if ( stride == 1 )
    {
      return index;
    }
    return index % stride == first ? std::optional( index / stride ) : std::nullopt;
  }
};

inline double
tics_per_step()
{
  return nest::Time::get_tics_per_step();
}

}
