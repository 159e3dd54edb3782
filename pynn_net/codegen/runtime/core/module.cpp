// The NEST extension module. It holds no equations: each model is a library of its own.

#include <numeric>

#include "connection_manager_impl.h"
#include "connector_base_impl.h"
#include "genericmodel_impl.h"
#include "model_manager_impl.h"
#include "nest_extension_interface.h"

#include "connection_calls.h"
#include "driver.h"
#include "population_calls.h"
#include "projection_calls.h"
#include "stimulus_calls.h"

namespace pynn_net
{

struct Module : nest::NESTExtensionInterface
{
  void
  initialize() override
  {
    networks = std::vector< ThreadNetwork >( kernel().vp_manager.get_num_threads() );
    stimuli = std::vector< Stimuli >( networks.size() );
    static_projections.clear();
    listed_connections.clear();
    poisson_sources.clear();
    Driver::is_paused = false;
    Driver::all_threads = std::make_unique< std::barrier<> >( networks.size() );
    nest::register_node_model< Driver >( "pynn_net_driver" );
    nest::register_node_model< Cell >( "pynn_net_cell" );
    nest::register_connection_model< RowLink >( ROW_LINK );
    nest::register_connection_model< StaticLink >( STATIC_LINK );
  }
};

extern "C"
{

Module coremodule_LTX_module;

// The next step is PyNN's first. Returns NEST's present step in `kernel_step`.
Message
set_origin( const int64_t step, const int64_t noise_step, const int64_t seed, int64_t* kernel_step )
{
  *kernel_step = kernel().simulation_manager.get_time().get_steps();
  origin = { *kernel_step, step, uint32_t( noise_step ), uint32_t( seed ) };
  Driver::is_paused = false;
  std::ranges::for_each( networks, &ThreadNetwork::forget_spikes );
  return nullptr;
}

// Tells the Driver where the coming run ends. It makes the whole run at once if it `is_alone`: in one
// thread, with no nodes but its `own_nodes`, and with no connections but those to rows. NEST then holds no
// spike and no node with a clock, and its own is put forward, for any device that a script adds later.
Message
run_if_alone( const int64_t last_step, const int64_t own_nodes, bool* is_alone )
{
  return guarded(
    [ & ]
    {
      const auto& connections = kernel().connection_manager;
      const size_t links = connections.get_num_connections( kernel().model_manager.get_synapse_model_id( ROW_LINK ) );
      Driver::last_step = last_step;
      Driver::is_alone = *is_alone = kernel().vp_manager.get_num_virtual_processes() == 1
        and not networks[ 0 ].populations.empty() and int64_t( kernel().node_manager.size() ) == own_nodes + 1
        and connections.get_num_connections() == links;
      if ( *is_alone )
      {
        const nest::Time now = kernel().simulation_manager.get_time();
        local_node( 1, 0 )->update( now, 0, 1 );
        const long steps = origin.kernel_step + last_step + 1 - now.get_steps();
        const_cast< nest::Time& >( kernel().simulation_manager.get_clock() ) += nest::Time::step( steps );
      }
    } );
}

Message
pause_driver()
{
  Driver::is_paused = true;
  return nullptr;
}

// NEST exchanges spikes once in its shortest delay, and keeps room for the longest. Its own
// setting of the two is closed once there are connections. Once it has run, so is this one.
Message
set_delay_range( const int64_t shortest, const int64_t longest )
{
  return on_each_thread(
    [ & ]( size_t )
    {
      nest::DelayChecker& checker = kernel().connection_manager.get_delay_checker();
      if ( not kernel().simulation_manager.has_been_simulated() )
      {
        std::construct_at( &checker );
      }
      for ( const int64_t steps : { shortest, longest } )
      {
        checker.assert_valid_delay_ms( nest::Time( nest::Time::step( steps ) ).get_ms() );
      }
    } );
}

// When ranks tell each other of their connections and one's share of the buffer runs full, NEST 3.10
// sends the others' shares as they stand, with entries of an earlier exchange, even of an earlier
// kernel. Those become connections, which crash it or double spikes.
Message
empty_target_buffers()
{
  for ( const size_t size : { size_t( 0 ), kernel().mpi_manager.get_buffer_size_target_data() } )
  {
    kernel().mpi_manager.set_buffer_size_target_data( size );
    kernel().event_delivery_manager.resize_send_recv_buffers_target_data();
  }
  return nullptr;
}

// NEST's own reset leaves the module with pointers to nodes that are gone.
Message
has_driver( bool* answer )
{
  *answer = kernel().node_manager.size() and dynamic_cast< Driver* >( local_node( 1, 0 ) );
  return nullptr;
}

// A device has none: each thread has a copy of it, which sends its own spikes.
Message
has_proxies( const int64_t id, bool* answer )
{
  return guarded( [ & ] { *answer = kernel().modelrange_manager.get_model_of_node_id( id )->has_proxies(); } );
}

// It has not, if flags of the user's have linked another OpenMP library than NEST's.
Message
has_the_threads_of_nest( bool* answer )
{
  std::vector< size_t > seen, expected( networks.size() );
  std::iota( expected.begin(), expected.end(), 0 );
  const Message message = on_each_thread(
    [ & ]( const size_t thread )
    {
      const std::scoped_lock lock( one_thread_at_a_time );
      seen.push_back( thread );
    } );
  *answer = std::ranges::is_permutation( seen, expected );
  return message;
}

// What went wrong in a model during the simulation.
Message
report_failure()
{
  for ( const ThreadNetwork& network : networks )
  {
    if ( not network.failure.empty() )
    {
      return network.failure.c_str();
    }
  }
  return nullptr;
}
}

}
