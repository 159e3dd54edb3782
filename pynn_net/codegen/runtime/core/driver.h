// The first node of the kernel. Each thread has a copy, which does the module's work in a step.
#pragma once

#include "device_node.h"

#include "stimuli.h"

namespace pynn_net
{

class Driver final : public nest::DeviceNode
{
public:
  static inline bool is_paused = false; // while a reset drains NEST's buffers

  bool
  has_proxies() const override
  {
    return false;
  }

  void
  update( const nest::Time& slice, const long from, const long to ) override
  {
    if ( is_paused )
    {
      return;
    }
    const size_t thread = get_thread();
    ThreadNetwork& network = networks[ thread ];
    // How far the kernel runs ahead of PyNN. A slice of several steps has no cells of NEST's beside ours.
    const long lead = network.populations.empty() ? nest::kernel().connection_manager.get_min_delay() : 1;
    for ( long lag = from; lag < to; ++lag )
    {
      const int64_t step = slice.get_steps() + lag;
      stimuli[ thread ].deliver_spikes( step + 1 - lead, thread );
      stimuli[ thread ].deliver_feeds( slice, network );
      network.update( step - origin.kernel_step,
        origin,
        [ & ]( Cell* const cell )
        {
          prefetch( std::span( cell, 1 ) );
          outgoing_.push_back( { cell, lag } );
        } );
    }
    send_spikes( slice );
  }

  void
  get_status( Dictionary& ) const override
  {
  }

  void
  set_status( const Dictionary& ) override
  {
  }

private:
  struct Spike
  {
    Cell* cell;
    long lag; // its step within the slice
  };

  // Each spike leads to its node and on to NEST's list of targets, which are seldom in the cache.
  // So the processor is first asked for all the nodes, and then for all the lists.
  void
  send_spikes( const nest::Time& slice )
  {
    const size_t thread = get_thread();
    for ( const auto& [ cell, lag ] : outgoing_ )
    {
      const size_t place = nest::kernel().vp_manager.node_id_to_lid( cell->get_node_id() );
      prefetch( std::span( nest::kernel().connection_manager.get_remote_targets_of_local_node( thread, place ) ) );
    }
    const bool has_other_devices = nest::kernel().node_manager.get_num_thread_local_devices( thread ) > 1;
    for ( const auto& [ cell, lag ] : outgoing_ )
    {
      cell->send_spike( slice.get_steps() + lag + 1, lag, has_other_devices );
    }
    outgoing_.clear();
  }

  void
  init_buffers_() override
  {
  }

  void
  pre_run_hook() override
  {
  }

  std::vector< Spike > outgoing_;
};

}
