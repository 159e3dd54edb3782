// The first node of the kernel. Each thread has a copy, which does the module's work in a step.
//
// A step has two halves. In the first, the spikes of a time arrive. In the second, the neurons go
// on to the next time. NEST delivers spikes at the start of its own step, so a run ends with a step
// of NEST's that has only the first half. The next run begins with the second, and so whatever a
// script has changed meanwhile acts at once.
#pragma once

#include <barrier>

#include "device_node.h"

#include "stimuli.h"

namespace pynn_net
{

class Driver final : public nest::DeviceNode
{
public:
  static inline bool is_paused = false; // while a reset drains NEST's buffers
  static inline int64_t last_step = 0; // of this run
  // No spike need leave this thread or reach a node of NEST's, so one update makes the whole run.
  static inline bool is_alone = false;
  static inline std::unique_ptr< std::barrier<> > all_threads;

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
    const int64_t first_step = slice.get_steps() + from - origin.kernel_step;
    const int64_t end = is_alone ? last_step + 1 : first_step + to - from;
    if ( std::exchange( network().is_halfway, false ) )
    {
      go_on_from( first_step - 1 );
      if ( from == 0 and not is_alone )
      {
        send_spikes_of_the_last_slice( slice );
      }
    }
    for ( int64_t step = first_step; step < end; ++step )
    {
      arrive_at( step, slice );
      if ( step < last_step )
      {
        go_on_from( step );
      }
    }
    network().is_halfway = end > last_step and not network().populations.empty();
    send_spikes( slice.get_steps() );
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
    int64_t step; // of NEST's clock
  };

  ThreadNetwork&
  network() const
  {
    return networks[ get_thread() ];
  }

  void
  arrive_at( const int64_t step, const nest::Time& slice )
  {
    Stimuli& own = stimuli[ get_thread() ];
    // How far the kernel runs ahead of PyNN. A slice of several steps has no cells of NEST's beside ours.
    const long lead = network().populations.empty() ? nest::kernel().connection_manager.get_min_delay() : 1;
    network().unless_failed(
      [ & ]
      {
        if ( step >= lead )
        {
          own.sources.send( step + 1 - lead, get_thread() );
          for ( const PoissonInput& input : own.poisson_inputs )
          {
            input.deliver( step, slice );
          }
        }
        for ( Drive& drive : own.drives )
        {
          if ( not drive.cells.tuned )
          {
            drive.give_to_stock_cells( step, slice );
          }
        }
        network().arrive_at( step );
      } );
  }

  void
  go_on_from( const int64_t step )
  {
    network().unless_failed(
      [ & ]
      {
        for ( Drive& drive : stimuli[ get_thread() ].drives )
        {
          if ( drive.cells.tuned )
          {
            drive.give_to_tuned_cells( step );
          }
        }
        network().go_on_from( step );
        is_alone ? hand_spikes_to_rows( step + 1 ) : gather_spikes( step + 1 );
      } );
  }

  void
  hand_spikes_to_rows( const int64_t step )
  {
    firing_.clear();
    for ( const LocalPopulation& population : network().populations )
    {
      for ( const uint32_t cell : population.spiking )
      {
        firing_.push_back( population.first_id + cell );
      }
    }
    network().hand_to_rows( firing_, step );
  }

  void
  gather_spikes( const int64_t step )
  {
    for ( const LocalPopulation& population : network().populations )
    {
      for ( const uint32_t cell : population.spiking )
      {
        prefetch( std::span( population.nodes[ cell ], 1 ) );
        outgoing_.push_back( { population.nodes[ cell ], origin.kernel_step + step } );
      }
    }
  }

  // Each spike leads to its node and on to NEST's list of targets, which are seldom in the cache.
  // So the processor is first asked for all the nodes, and then for all the lists.
  void
  send_spikes( const int64_t slice_start )
  {
    const size_t thread = get_thread();
    for ( const auto& [ cell, step ] : outgoing_ )
    {
      const size_t place = nest::kernel().vp_manager.node_id_to_lid( cell->get_node_id() );
      prefetch( std::span( nest::kernel().connection_manager.get_remote_targets_of_local_node( thread, place ) ) );
    }
    const bool may_reach_devices = has_other_devices( thread );
    for ( const auto& [ cell, step ] : outgoing_ )
    {
      cell->send_spike( step, step - 1 - slice_start, may_reach_devices );
    }
    outgoing_.clear();
  }

  // NEST has exchanged that slice's spikes already, so these get an exchange of their own. No other
  // node has been updated in this slice yet.
  void
  send_spikes_of_the_last_slice( const nest::Time& slice )
  {
    send_spikes( slice.get_steps() - nest::kernel().connection_manager.get_min_delay() );
    all_threads->arrive_and_wait();
    if ( get_thread() == 0 )
    {
      nest::kernel().event_delivery_manager.gather_spike_data();
    }
    all_threads->arrive_and_wait();
    nest::kernel().event_delivery_manager.deliver_events( get_thread() );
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
  std::vector< uint32_t > firing_; // IDs
};

}
