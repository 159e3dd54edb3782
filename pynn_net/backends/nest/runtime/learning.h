// Delivers spikes through plastic synapses, and applies their rule in batches.
#pragma once

#include <bit>
#include <numeric>

#include "connector_base.h"

#include "synapse.h"

namespace pynn_net
{

// Synapses that lie side by side in memory, few enough to stay in the fastest cache.
template < typename Rule >
class Stretch
{
public:
  static constexpr size_t LONGEST = 256;
  static_assert( max_block_size % LONGEST == 0, "a stretch must not cross one of NEST's blocks" );

  Stretch( const Rule& rule, const size_t thread )
    : rule_( rule )
    , sheet_( sheets[ thread ] )
  {
  }

  // Takes up synapses until `is_last` says so, or `most` are taken. Returns their number.
  template < typename IsLast >
  size_t
  take( Synapse< Rule >* first, const size_t most, const IsLast& is_last )
  {
    synapses_ = first;
    size_t size = 1;
    while ( size < most and not is_last( first[ size - 1 ] ) )
    {
      ++size;
    }
    return size_ = size;
  }

  // Learn from the targets' spikes up to and including `step`. Each round takes one spike
  // for each synapse that is still behind, which keeps the lanes full.
  void
  catch_up( const int32_t step )
  {
    std::iota( queue_, queue_ + size_, 0 );
    size_t count = size_;
    while ( ( count = keep_those_behind( count, step ) ) )
    {
      for ( size_t first = 0; first < count; first += LANES )
      {
        const size_t lanes = std::min( LANES, count - first );
        for ( size_t lane = 0; lane < lanes; ++lane )
        {
          const size_t i = queue_[ first + lane ];
          batch_.load( lane, synapses_[ i ].state );
          steps_[ lane ] = next_steps_[ i ];
        }
        rule_.on_post( batch_, load( steps_ ) );
        for ( size_t lane = 0; lane < lanes; ++lane )
        {
          Synapse< Rule >& synapse = synapses_[ queue_[ first + lane ] ];
          batch_.store( lane, synapse.state );
          ++synapse.target_.spikes_seen;
        }
      }
    }
  }

  void
  deliver( const int32_t step, const size_t port )
  {
    int64_t* const inbox = sheet_.inbox( port );
    for ( size_t first = 0; first < size_; first += LANES )
    {
      const size_t lanes = std::min( LANES, size_ - first );
      for ( size_t lane = 0; lane < lanes; ++lane )
      {
        batch_.load( lane, synapses_[ first + lane ].state );
        __builtin_prefetch( synapses_ + size_ + first + lane ); // most likely the next stretch
      }
      double weights[ LANES ] = {};
      rule_.on_pre( batch_, step, weights );
      for ( size_t lane = 0; lane < lanes; ++lane )
      {
        batch_.store( lane, synapses_[ first + lane ].state );
        inbox[ synapses_[ first + lane ].target_.target_ ] += Sheet::Sum::encode( weights[ lane ] );
      }
    }
  }

  void
  restart_history()
  {
    std::for_each_n( synapses_, size_, []( auto& synapse ) { synapse.target_.spikes_seen = 0; } );
  }

private:
  // Through a bit mask: no processor could predict the branch, and storing to an address that
  // waits on a cache miss would hold up the loads that follow.
  size_t
  keep_those_behind( const size_t count, const int32_t step )
  {
    size_t kept = 0;
    for ( size_t first = 0; first < count; first += 64 )
    {
      uint64_t behind = 0;
      for ( size_t bit = 0; bit < std::min< size_t >( 64, count - first ); ++bit )
      {
        const size_t i = queue_[ first + bit ];
        const Target& target = synapses_[ i ].target_;
        next_steps_[ i ] = sheet_.histories[ target.target_ ][ target.spikes_seen ];
        behind |= uint64_t( next_steps_[ i ] <= step ) << bit;
      }
      for ( ; behind; behind &= behind - 1 )
      {
        queue_[ kept++ ] = queue_[ first + std::countr_zero( behind ) ];
      }
    }
    return kept;
  }

  const Rule& rule_;
  Sheet& sheet_;
  Synapse< Rule >* synapses_ = nullptr;
  size_t size_ = 0;
  uint16_t queue_[ LONGEST ];
  int32_t next_steps_[ LONGEST ];
  double steps_[ LANES ] = {};
  typename Rule::Batch batch_;
};

// One spike through the synapses of its source, which start at `first`. Returns their number.
template < typename Rule >
size_t
deliver_spike( BlockVector< Synapse< Rule > >& synapses,
  const size_t first,
  const SharedProperties< Rule >& shared,
  const size_t thread,
  const int32_t step )
{
  constexpr size_t LONGEST = Stretch< Rule >::LONGEST;
  const auto is_last = []( const Synapse< Rule >& synapse ) { return not synapse.source_has_more_targets(); };
  Stretch< Rule > stretch( shared.rule, thread );
  size_t next = first;
  do
  {
    next += stretch.take( &synapses[ next ], std::min( LONGEST, max_block_size - next % max_block_size ), is_last );
    stretch.catch_up( step );
    stretch.deliver( step, shared.receptor_type - 1 );
  } while ( not is_last( synapses[ next - 1 ] ) );
  return next - first;
}

// Brings every synapse up to `step`, for a history from which those spikes will be dropped.
template < typename Rule >
void
catch_up_all( BlockVector< Synapse< Rule > >& synapses, const Rule& rule, const size_t thread, const int32_t step )
{
  Stretch< Rule > stretch( rule, thread );
  for ( size_t next = 0, size = synapses.size(); next < size; )
  {
    next += stretch.take( &synapses[ next ], std::min( stretch.LONGEST, size - next ), []( auto& ) { return false; } );
    stretch.catch_up( step );
    stretch.restart_history();
  }
}

}

// NEST's own loop would hand the spike to one synapse at a time.
#define DELIVER_IN_BATCHES( Rule )                                                                         \
  template <>                                                                                              \
  size_t nest::Connector< pynn_net::Synapse< Rule > >::send(                                               \
    const size_t thread, const size_t first, const std::vector< ConnectorModel* >& models, Event& event )  \
  {                                                                                                        \
    const auto& shared = models[ syn_id_ ]->get_common_properties();                                       \
    return pynn_net::deliver_spike( C_,                                                                    \
      first,                                                                                               \
      static_cast< const pynn_net::SharedProperties< Rule >& >( shared ),                                  \
      thread,                                                                                              \
      event.get_stamp().get_steps() );                                                                     \
  }

FOR_EACH_RULE( DELIVER_IN_BATCHES )
