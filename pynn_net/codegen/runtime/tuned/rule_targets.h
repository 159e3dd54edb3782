// What a rule keeps once for each target or for the whole Projection, and the log of what the targets have done.
//
// As in NESTML's own code, a postsynaptic spike reaches the synapse one step late. It is logged in its own
// step, unless the rule integrates between spikes: the integrals of the next step are not known yet.
#pragma once

#include "../interfaces.h"
#include "spike_log.h"
#include "synapse_lanes.h"

namespace pynn_net
{

template < typename Rule >
class RuleTargets
{
  using P = Places< Rule >;

public:
  // Each variable by column, and last the step at which they stand.
  using State = std::array< std::vector< double >, Rule::TARGET + 1 >;
  static constexpr size_t LOGGED = Rule::TARGET + Rule::SHARED;

  const std::vector< uint32_t > cells; // of each column
  State state;
  std::array< double, Rule::SHARED > shared;
  SpikeLog< LOGGED > log;

  // Lanes may run `overrun` places past the last column.
  RuleTargets( const Rule& rule, const Targets& targets, const size_t overrun )
    : cells( targets.cells.begin(), targets.cells.end() )
    , log( cells.size(), overrun )
    , rule_( rule )
    , group_( targets.group )
    , read_variables_( targets.read_variables.begin(), targets.read_variables.end() )
    , padded_size_( cells.size() + overrun )
  {
  }

  void
  restart( const double* first_state )
  {
    for ( std::vector< double >& values : state )
    {
      values.assign( padded_size_, *first_state++ );
    }
    std::copy_n( first_state, Rule::SHARED, shared.begin() );
    std::ranges::fill( readings_, std::vector< double >( Rule::TERMS ? padded_size_ : 0 ) );
    log.clear();
  }

  // What a port of the rule reads from some cells of the group.
  void
  read( const size_t port, const Indices of_the_group, double* values ) const
  {
    group_.show( read_variables_[ port ], of_the_group, values );
  }

  template < size_t N >
  void
  load_shared( SynapseLanes< Rule, N >& lanes ) const
  {
    std::ranges::transform( shared, lanes.shared.begin(), all< N > );
  }

  [[gnu::flatten]] void
  evolve( const double step, State& result ) const
  {
    for ( size_t column = 0; column < cells.size(); column += REGISTER_LANES )
    {
      Lanes lanes = lanes_from( column );
      rule_.evolve_target( lanes, max( all< 1 >( 0 ), all< 1 >( step ) - load< 1 >( &state.back()[ column ] ) ) );
      for ( size_t i = 0; i < Rule::TARGET; ++i )
      {
        store( lanes.target[ i ], &result[ i ][ column ] );
      }
    }
  }

  // Once all synapses have been brought to this step.
  void
  start_from( const double step )
  {
    evolve( step, state );
    for ( double& stands_at : state.back() )
    {
      stands_at = std::max( stands_at, step );
    }
    if constexpr ( Rule::TERMS > 0 )
    {
      std::for_each(
        &state[ P::FIRST_INTEGRAL ], &state[ P::FIRES ], []( auto& values ) { std::ranges::fill( values, 0 ); } );
      std::fill_n( &shared[ P::FIRST_DECAY ], Rule::TERMS, 1 );
      shared[ P::AGE ] = 0;
    }
  }

  // Whether the integrals have run for so long that a weight would lose ten bits to them.
  bool
  need_a_new_start() const
  {
    return std::any_of( shared.begin() + P::FIRST_DECAY, shared.begin() + P::AGE,
      []( const double decay ) { return not( 0x1p-10 < decay and decay < 0x1p10 ); } );
  }

  // Before the presynaptic spikes of the step in which those columns fire.
  void
  before_the_rows( const double step, const Indices firing )
  {
    if constexpr ( Rule::COUNTS_SPIKES )
    {
      std::ranges::for_each( firing, [ & ]( const uint32_t column ) { ++state[ P::FIRES ][ column ]; } );
    }
    if ( Rule::TAKES_POST_FIRST )
    {
      log_spikes( step, firing );
    }
  }

  void
  after_the_rows( const double step, const Indices firing )
  {
    if ( not Rule::TAKES_POST_FIRST and not Rule::TERMS )
    {
      log_spikes( step, firing );
    }
  }

  // Take the integrals and the shared state from the last step to this one.
  void
  go_on_to( const double step )
  {
    if constexpr ( Rule::TERMS > 0 )
    {
      for ( size_t i = 0; i < Rule::READS; ++i )
      {
        read( i, cells, readings_[ i ].data() );
      }
      integrate( step );
    }
    change_shared( [ & ]( Lanes& lanes ) { rule_.step_shared( lanes, all< 1 >( step ) ); } );
    if constexpr ( Rule::TERMS > 0 )
    {
      log_spikes( step - 1, late_spikes_ );
      late_spikes_.clear();
      std::ranges::swap_ranges( readings_, std::span( state ).subspan( P::FIRST_READ ) );
    }
  }

  template < typename Change >
  void
  change_shared( const Change& change )
  {
    Lanes lanes;
    load_shared( lanes );
    change( lanes );
    std::ranges::transform( lanes.shared, shared.begin(), first_lane< 1 > );
  }

private:
  using Lanes = SynapseLanes< Rule, 1 >;

  Lanes
  lanes_from( const size_t column ) const
  {
    Lanes lanes;
    for ( size_t i = 0; i < Rule::TARGET; ++i )
    {
      lanes.target[ i ] = load< 1 >( &state[ i ][ column ] );
    }
    return lanes;
  }

  [[gnu::flatten]] void
  integrate( const double step )
  {
    for ( size_t first = 0; first < cells.size(); first += REGISTER_LANES )
    {
      Lanes lanes = lanes_from( first );
      load_shared( lanes );
      for ( size_t i = 0; i < Rule::READS; ++i )
      {
        lanes.target[ P::FIRST_READ + i ] = load< 1 >( &readings_[ i ][ first ] );
      }
      rule_.integrate( lanes, all< 1 >( step ) );
      if ( any( lanes.turns + lanes.target[ P::FIRES ] != all< 1 >( 0 ) ) ) [[unlikely]]
      {
        note_turns_and_spikes( first, lanes.turns, step );
      }
      for ( size_t i = P::FIRST_INTEGRAL; i < P::FIRES; ++i )
      {
        store( lanes.target[ i ], &state[ i ][ first ] );
      }
    }
  }

  // A turn arrives in the last step, before the integrals of this one.
  [[gnu::noinline]] void
  note_turns_and_spikes( const size_t first, const Numbers< 1 > turns, const double step )
  {
    for ( size_t column = first; column < std::min( first + REGISTER_LANES, cells.size() ); ++column )
    {
      if ( lane_of( turns, column - first ) )
      {
        append( column, step - 2, false );
      }
      late_spikes_.insert( late_spikes_.end(), size_t( state[ P::FIRES ][ column ] ), column );
    }
  }

  [[gnu::flatten]] void
  log_spikes( const double step, const Indices firing )
  {
    for ( const uint32_t column : firing )
    {
      if ( Rule::HAS_POST_PORT )
      {
        append( column, step, true );
      }
      if constexpr ( Rule::COUNTS_SPIKES )
      {
        state[ P::FIRES ][ column ] = 0;
      }
    }
  }

  void
  append( const uint32_t column, const double step, const bool is_a_spike )
  {
    const int32_t entry = log.append( column, step );
    Lanes lanes;
    for ( size_t i = 0; i < Rule::TARGET; ++i )
    {
      double value = Rule::COUNTS_SPIKES and i == P::FIRES ? is_a_spike : state[ i ][ column ];
      if ( i >= P::FIRST_READ and not Rule::TERMS )
      {
        read( i - P::FIRST_READ, { &cells[ column ], 1 }, &value );
      }
      lanes.target[ i ] = all< 1 >( value );
    }
    const double stood_at = std::exchange( state.back()[ column ], step + 1 );
    rule_.evolve_target( lanes, all< 1 >( step + 1 - stood_at ) );
    for ( size_t i = 0; i < LOGGED; ++i )
    {
      log.spikes.target[ i ][ entry ] = i < Rule::TARGET ? first_lane( lanes.target[ i ] ) : shared[ i - Rule::TARGET ];
    }
    log.spikes.target.back()[ entry ] = stood_at;
    rule_.target_on_post( lanes, all< 1 >( step ) );
    for ( size_t i = 0; i < P::FIRST_INTEGRAL; ++i )
    {
      state[ i ][ column ] = first_lane( lanes.target[ i ] );
    }
  }

  const Rule& rule_;
  NeuronGroup& group_;
  const std::vector< uint32_t > read_variables_;
  const size_t padded_size_;

  // Room to work in.
  std::array< std::vector< double >, Rule::READS > readings_; // of the new step
  std::vector< uint32_t > late_spikes_;
};

}
