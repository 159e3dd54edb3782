// What the spike sources and the current sources will do. The arrays must outlast the next run.
#pragma once

#include "calls.h"
#include "stimuli.h"

namespace pynn_net
{

extern "C"
{

// Every rank must call this once the connections have changed, since NEST sorts them first.
Message
find_source_connections( const int64_t* ids, const int64_t count )
{
  return guarded(
    [ & ]
    {
      Dictionary wanted;
      wanted[ nest::names::source ] = nest::NodeCollection::create( std::vector< size_t >( ids, ids + count ) );
      for ( Stimuli& each : stimuli )
      {
        each.connections.clear();
      }
      for ( const nest::ConnectionID& id : kernel().connection_manager.get_connections( wanted ) )
      {
        const size_t thread = id.get_target_thread(), port = id.get_port();
        if ( local_node( id.get_target_node_id(), thread )->has_proxies() )
        {
          size_t& first = stimuli[ thread ].connections[ id.get_source_node_id() ].emplace( id.get_synapse_model_id(), port ).first->second;
          first = std::min( first, port );
        }
      }
    } );
}

// Rows of step and source, in order of time.
Message
feed_spikes( const int64_t* spikes, const int64_t count )
{
  for ( Stimuli& each : stimuli )
  {
    each.spikes = { reinterpret_cast< const SourceSpike* >( spikes ), size_t( count ) };
  }
  return nullptr;
}

// table[ step ][ i ] is for the cell ids[ i ]; see Feed.
Message
add_feed( const int64_t kind, const int64_t number, const char* name, const int32_t* ids, const int64_t count, const double* table, const int64_t steps )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      Feed feed( Feed::Kind( kind ), number, name, { table, size_t( count * steps ) }, count );
      for ( int64_t i = 0; i < count; ++i )
      {
        if ( nest::Node* const node = local_node( ids[ i ], thread ) )
        {
          feed.add_target( *node, i );
        }
      }
      stimuli[ thread ].feeds.push_back( std::move( feed ) );
    } );
}

Message
withdraw_stimuli()
{
  for ( Stimuli& each : stimuli )
  {
    each.spikes = {};
    each.feeds.clear();
  }
  return nullptr;
}
}

}
