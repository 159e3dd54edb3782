// Hands one thread's cells the spikes of sources and the injected currents, from Python's tables.
//
// NEST's clock is min_delay ahead of PyNN's, so a device would have to send what a script has yet
// to ask for. These reach their targets directly, at the last moment, and so are never late.
#pragma once

#include <map>
#include <span>

#include "cell.h"

namespace pynn_net
{

struct SourceSpike
{
  int64_t step; // of NEST's clock
  int64_t source;
};

struct alignas( 128 ) Stimuli
{
  // For each source and synapse model, the first of its connections; the others follow it.
  std::map< int64_t, std::map< nest::synindex, size_t > > connections;
  std::span< const SourceSpike > spikes;

  std::vector< std::pair< nest::Node*, size_t > > columns; // of the cells that take a current
  std::span< const double > currents;                      // a row for each step to come
  size_t row_length = 0;

  void
  deliver_spikes( const int64_t until, const size_t thread )
  {
    for ( ; not spikes.empty() and spikes.front().step <= until; spikes = spikes.subspan( 1 ) )
    {
      const auto found = connections.find( spikes.front().source );
      if ( found == connections.end() )
      {
        continue;
      }
      for ( const auto& [ model, first ] : found->second )
      {
        nest::SpikeEvent event;
        event.set_stamp( nest::Time::step( spikes.front().step ) );
        event.set_sender_node_id( found->first );
        event.set_sender_node_id_info( thread, model, first );
        nest::kernel().connection_manager.send(
          thread, model, first, nest::kernel().model_manager.get_connection_models( thread ), event );
      }
    }
  }

  // A cell takes its current at the end of this step, for the next.
  void
  deliver_currents( const nest::Time& slice, ThreadNetwork& network )
  {
    if ( currents.empty() )
    {
      return;
    }
    for ( const auto& [ node, column ] : columns )
    {
      if ( const Cell* const cell = dynamic_cast< Cell* >( node ) )
      {
        network.populations[ cell->population ].group->add_current( cell->place, currents[ column ] );
        continue;
      }
      nest::CurrentEvent event;
      event.set_stamp( slice );
      event.set_delay_steps( 1 );
      event.set_weight( 1 );
      event.set_current( currents[ column ] );
      node->handle( event );
    }
    currents = currents.subspan( row_length );
  }
};

inline std::vector< Stimuli > stimuli; // by thread

}
