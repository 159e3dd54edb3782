// Poisson inputs, and drives that change from step to step, for the cells on one thread.
// circuit/inputs.py describes them. Steps count from PyNN's time 0.
#pragma once

#include <span>
#include <string>

#include "../vectors/portable_functions.h"
#include "cell.h"
#include "poisson.h"

namespace pynn_net
{

// Those cells of one Population that are on this thread, and that something acts on.
struct LocalCells
{
  LocalPopulation* tuned = nullptr;
  std::vector< nest::Node* > stock; // all of the Population, if NEST updates it
  std::vector< uint32_t > places; // in either of the two
  std::vector< uint32_t > columns; // each cell's stream of random numbers, or its column of a table
};

// A stock neuron takes this in its coming update.
inline void
hand_over( auto& event, nest::Node& node, const nest::Time& slice, const double weight )
{
  event.set_stamp( slice );
  event.set_delay_steps( 1 );
  event.set_weight( weight );
  node.handle( event );
}

class PoissonInput
{
public:
  PoissonInput( LocalCells cells, const size_t receptor, const Key key, const int64_t zero,
    const std::vector< double >& means, const double weight )
    : cells_( std::move( cells ) )
    , streams_( in_whole_batches( cells_.columns ) )
    , receptor_( receptor )
    , key_( key )
    , zero_( zero )
    , table_( means.empty() ? 0 : means[ 0 ] )
    , weight_( weight )
  {
    if ( std::ranges::adjacent_find( means, std::not_equal_to() ) != means.end() )
    {
      own_tables_ = std::vector< PoissonTable >( means.begin(), means.end() );
    }
  }

  // Hand the cells the spikes that are sent in this step.
  void
  deliver( const int64_t step, const nest::Time& slice ) const
  {
    for ( size_t first = 0; first < cells_.places.size(); first += DRAWN_AT_ONCE )
    {
      const UniformBits bits( key_, &streams_[ first ], step - zero_ );
      uint32_t places[ DRAWN_AT_ONCE ];
      double weights[ DRAWN_AT_ONCE ];
      size_t reached = 0;
      const uint32_t* const own = &cells_.places[ first ];
      for ( size_t lane = 0, end = std::min( DRAWN_AT_ONCE, cells_.places.size() - first ); lane < end; ++lane )
      {
        const uint32_t count =
          own_tables_.empty() ? table_.count( bits, lane ) : own_tables_[ first + lane ].count( bits[ lane ] );
        places[ reached ] = own[ lane ];
        weights[ reached ] = count * weight_;
        reached += count != 0;
      }
      if ( cells_.tuned and reached )
      {
        cells_.tuned->group->inbox( receptor_ - 1 )
          .add_listed( reached, [ & ]( const size_t i ) { return places[ i ]; }, weights );
      }
      for ( size_t i = 0; not cells_.tuned and i < reached; ++i )
      {
        nest::Node& node = *cells_.stock[ places[ i ] ];
        nest::SpikeEvent event;
        event.set_rport( node.handles_test_event( event, receptor_ ) );
        hand_over( event, node, slice, weights[ i ] );
      }
    }
  }

private:
  LocalCells cells_;
  std::vector< uint32_t > streams_;
  size_t receptor_;
  Key key_;
  int64_t zero_;
  IndexedPoissonTable table_;
  std::vector< PoissonTable > own_tables_; // of each cell, if their means differ
  double weight_;
};

// One term of a drive: a constant, a sine, normal noise and the rows of a table, any of which may be 0.
class Wave
{
public:
  struct Shape
  {
    double zero, start, stop; // steps; the others count from the first of these
    double offset, amplitude, radians_per_step, phase, deviation, every, gain;
  };

  struct Table
  {
    std::span< const int64_t > edges; // the step at which each row starts, and then the end of the last
    const double* rows;
    size_t width; // 1 if all cells get the same
  };

  Wave( LocalCells cells, const Shape& shape, const Key key, const Table& table )
    : places_( std::move( cells.places ) )
    , are_in_a_run_( are_in_a_run( places_ ) )
    , columns_( in_whole_batches( std::move( cells.columns ) ) )
    , shape_( shape )
    , key_( key )
    , table_( table )
  {
  }

  // Adds what holds from this step to the next to values[ place ].
  void
  add( const int64_t step, double* const values )
  {
    if ( step < shape_.start or step >= shape_.stop or places_.empty() )
    {
      return;
    }
    const int64_t age = step - int64_t( shape_.zero );
    double level = shape_.offset;
    if ( shape_.amplitude != 0 )
    {
      level +=
        shape_.amplitude * first_lane( portable::sin( all< 1 >( shape_.radians_per_step * age + shape_.phase ) ) );
    }
    const double* const row = row_at( age );
    if ( row and table_.width > 1 )
    {
      return add( values, [ &, gain = shape_.gain ]( const size_t i ) { return level + gain * row[ columns_[ i ] ]; } );
    }
    level += row ? shape_.gain * row[ 0 ] : 0;
    if ( shape_.deviation == 0 )
    {
      return add( values, [ = ]( size_t ) { return level; } );
    }
    const float* const normal = noise_number( age / int64_t( shape_.every ) );
    add( values, [ =, deviation = shape_.deviation ]( const size_t i ) { return level + deviation * normal[ i ]; } );
  }

private:
  template < typename ValueOf >
  void
  add( double* __restrict const values, const ValueOf value_of ) const
  {
    const size_t count = places_.size(), first = places_[ 0 ];
    for ( size_t i = 0; are_in_a_run_ and i < count; ++i )
    {
      values[ first + i ] += value_of( i );
    }
    for ( size_t i = 0; not are_in_a_run_ and i < count; ++i )
    {
      values[ places_[ i ] ] += value_of( i );
    }
  }

  const double*
  row_at( const int64_t age ) const
  {
    const size_t passed = std::ranges::upper_bound( table_.edges, age ) - table_.edges.begin();
    return passed and passed < table_.edges.size() ? table_.rows + ( passed - 1 ) * table_.width : nullptr;
  }

  // The normal numbers of all cells. They come in pairs, which serve two intervals.
  const float*
  noise_number( const uint64_t interval )
  {
    if ( const uint64_t pair = interval / 2; std::exchange( drawn_pair_, pair ) != pair )
    {
      noise_.resize( 2 * columns_.size() );
      for ( size_t first = 0; first < columns_.size(); first += DRAWN_AT_ONCE )
      {
        NormalPairs< DRAWN_AT_ONCE > pairs;
        pairs.draw( key_.first, &columns_[ first ], pair,
          [ second = uint32_t( key_.second + ( pair >> 32 ) ) ]( size_t ) { return second; } );
        std::ranges::copy( pairs.first, &noise_[ first ] );
        std::ranges::copy( pairs.second, &noise_[ columns_.size() + first ] );
      }
    }
    return &noise_[ interval % 2 * columns_.size() ];
  }

  std::vector< uint32_t > places_;
  bool are_in_a_run_;
  std::vector< uint32_t > columns_;
  Shape shape_;
  Key key_;
  Table table_;
  uint64_t drawn_pair_ = UINT64_MAX;
  std::vector< float > noise_;
};

// A parameter or the current of a whole Population: a steady value for each cell, plus some waves.
struct Drive
{
  static constexpr int64_t CURRENT = -1; // in place of a variable's number; in pA

  LocalCells cells;
  int64_t variable;
  std::string name; // of a stock neuron's parameter
  int64_t lead; // a stock neuron gets the drive of so many steps later than its update
  std::vector< double > steady;
  std::vector< Wave > waves {};
  std::vector< double > values {};

  // Before the step from `step` to the next.
  void
  give_to_tuned_cells( const int64_t step )
  {
    work_out( step );
    NeuronGroup& group = *cells.tuned->group;
    variable == CURRENT ? group.add_currents( values.data() ) : group.set_parameter( variable, values.data() );
  }

  void
  give_to_stock_cells( const int64_t step, const nest::Time& slice )
  {
    work_out( std::max< int64_t >( step + lead, 0 ) );
    for ( size_t place = 0; place < values.size(); ++place )
    {
      if ( variable == CURRENT )
      {
        nest::CurrentEvent event;
        event.set_current( values[ place ] );
        hand_over( event, *cells.stock[ place ], slice, 1 );
        continue;
      }
      Dictionary status;
      status[ name ] = values[ place ];
      cells.stock[ place ]->set_status( status );
    }
  }

  void
  work_out( const int64_t step )
  {
    values = steady;
    for ( Wave& wave : waves )
    {
      wave.add( step, values.data() );
    }
  }
};

}
