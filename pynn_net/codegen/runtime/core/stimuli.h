// Hands one thread's cells the spikes of sources and all else that is fed to them, from Python's tables.
//
// NEST's clock is min_delay ahead of PyNN's, so a device would have to send what a script has yet
// to ask for. These reach their targets directly, at the last moment, and so are never late.
#pragma once

#include <map>
#include <span>

#include "feeds.h"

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

  std::vector< Feed > feeds;

  void
  deliver_spikes( const int64_t until, const size_t thread )
  {
    const bool has_other_devices = nest::kernel().node_manager.get_num_thread_local_devices( thread ) > 1;
    for ( ; not spikes.empty() and spikes.front().step <= until; spikes = spikes.subspan( 1 ) )
    {
      if ( has_other_devices )
      {
        send_to_devices( spikes.front(), thread );
      }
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

  // NEST keeps a connection to a recorder on the thread of its source.
  static void
  send_to_devices( const SourceSpike& spike, const size_t thread )
  {
    nest::Node* const source = nest::kernel().node_manager.get_node_or_proxy( spike.source, thread );
    if ( not source->is_proxy() )
    {
      nest::SpikeEvent event;
      event.set_stamp( nest::Time::step( spike.step ) );
      event.set_sender( *source );
      event.set_sender_node_id( spike.source );
      nest::kernel().connection_manager.send_to_devices( thread, spike.source, event );
    }
  }

  void
  deliver_feeds( const nest::Time& slice, ThreadNetwork& network )
  {
    try
    {
      for ( Feed& feed : feeds )
      {
        feed.deliver( slice, network );
      }
    }
    catch ( const std::exception& error ) // thrown on, it would leave other ranks waiting
    {
      network.failure = error.what();
    }
  }
};

inline std::vector< Stimuli > stimuli; // by thread

}
