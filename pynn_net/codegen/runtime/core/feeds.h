// Values that Python has worked out for some cells, with a row for each step to come.
#pragma once

#include <cmath>
#include <span>
#include <string>

#include "cell.h"

namespace pynn_net
{

class Feed
{
public:
  // As in backends/nest/stimuli.py.
  enum Kind
  {
    CURRENT, // in pA; a cell takes it at the end of this step, for the next
    PARAMETER, // the value that it has in this step
    SPIKES, // the sum of the weights that arrive at a port, or NaN if none does
  };

  // `number` is that of a tuned cell's variable or of a receptor; `name` is a stock cell's parameter.
  Feed( const Kind kind, const size_t number, std::string name, const std::span< const double > table, size_t width )
    : kind_( kind )
    , number_( number )
    , name_( std::move( name ) )
    , table_( table )
    , width_( width )
  {
  }

  void
  add_target( nest::Node& node, const size_t column )
  {
    if ( const Cell* const cell = dynamic_cast< Cell* >( &node ) )
    {
      tuned_.push_back( { cell->population, cell->place, column } );
    }
    else
    {
      stock_.emplace_back( &node, column );
    }
  }

  void
  deliver( const nest::Time& slice, ThreadNetwork& network )
  {
    if ( table_.empty() )
    {
      return;
    }
    for ( const auto& [ population, place, column ] : tuned_ )
    {
      give( network.populations[ population ], place, table_[ column ] );
    }
    for ( const auto& [ node, column ] : stock_ )
    {
      give( *node, slice, table_[ column ] );
    }
    table_ = table_.subspan( width_ );
  }

private:
  struct TunedTarget
  {
    uint32_t population;
    uint32_t place;
    size_t column;
  };

  void
  give( LocalPopulation& population, const size_t cell, const double value ) const
  {
    if ( population.only_sends_spikes ) // it had this step's value before the checkpoint
    {
      return;
    }
    if ( kind_ == CURRENT )
    {
      population.group->add_current( cell, value );
    }
    else if ( kind_ == PARAMETER )
    {
      population.group->set( number_, cell, value );
    }
    else if ( not std::isnan( value ) )
    {
      population.group->inbox( number_ - 1 ).add( cell, value );
    }
  }

  void
  give( nest::Node& node, const nest::Time& slice, const double value ) const
  {
    if ( kind_ == CURRENT )
    {
      nest::CurrentEvent event;
      event.set_current( value );
      hand_over( event, node, slice, 1 );
    }
    else if ( kind_ == PARAMETER )
    {
      Dictionary status;
      status[ name_ ] = value;
      node.set_status( status );
    }
    else if ( not std::isnan( value ) )
    {
      nest::SpikeEvent event;
      event.set_rport( node.handles_test_event( event, number_ ) );
      hand_over( event, node, slice, value );
    }
  }

  static void
  hand_over( auto& event, nest::Node& node, const nest::Time& slice, const double weight )
  {
    event.set_stamp( slice );
    event.set_delay_steps( 1 );
    event.set_weight( weight );
    node.handle( event );
  }

  Kind kind_;
  size_t number_;
  std::string name_;
  std::span< const double > table_;
  size_t width_;
  std::vector< TunedTarget > tuned_;
  std::vector< std::pair< nest::Node*, size_t > > stock_;
};

}
