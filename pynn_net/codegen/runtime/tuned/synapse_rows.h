// Runs a generated rule for the synapses of one Projection on one thread.
//
// A row learns from its targets' spikes only when its source spikes or it is read, which keeps
// the work within one stretch of memory. As in NESTML's own code, a postsynaptic spike reaches
// the synapse one step late, and so after a presynaptic spike of the same step.
#pragma once

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "../interfaces.h"
#include "faults.h"
#include "spike_log.h"
#include "step_table.h"

namespace pynn_net
{

constexpr size_t SIDE_BY_SIDE = 6; // registers

// The variables of some synapses, as a generated rule works on them. Each user fills those that it
// needs: clearing them all would take a tenth of the time of an update.
template < typename Rule, size_t N >
struct SynapseLanes
{
  std::array< Numbers< N >, Rule::OWN > own;
  std::array< Numbers< N >, Rule::SOURCE > source;
  std::array< Numbers< N >, Rule::TARGET > target;
  Numbers< N > delivered;
  Numbers< N > fault {}; // the line on which an integer has gone wrong
};

template < typename Rule >
class RowsOf final : public PlasticRows
{
public:
  RowsOf( const Targets& targets, const double* first_state, const double tics_per_step )
    : group_( targets.group )
    , cells_( targets.cells.begin(), targets.cells.end() )
    , read_variables_( targets.read_variables.begin(), targets.read_variables.end() )
    , cells_are_in_a_run_( are_in_a_run( cells_ ) )
    , tics_per_step_( tics_per_step )
    , log_( cells_.size(), LANES )
  {
    restart( first_state );
  }

  void
  restart( const double* first_state ) override
  {
    std::copy_n( first_state, first_own_.size(), first_own_.begin() );
    std::copy_n( first_state + Rule::OWN, first_source_.size(), first_source_.begin() );
    for ( size_t i = 0; i <= Rule::TARGET; ++i )
    {
      targets_[ i ].assign( padded( cells_.size() ), first_state[ Rule::OWN + first_source_.size() + i ] );
    }
    present_targets_ = targets_;
    std::ranges::for_each( rows_, [ & ]( Row& row ) { restart( row ); } );
    log_.clear();
    refused_until_ = -INFINITY;
    last_step_ = 0;
  }

  void
  set_rule( const double* parameters, const bool is_plastic ) override
  {
    catch_up();
    rule_.calibrate( parameters, tics_per_step_ );
    rule_.is_plastic = is_plastic;
  }

  void
  add_row( const Indices columns, const double* weights ) override
  {
    Row& row = rows_.emplace_back();
    row.size = columns.size();
    if ( columns.size() + 1 >= cells_.size() and std::ranges::adjacent_find( columns, std::greater_equal() ) == columns.end() )
    {
      row.size = cells_.size();
      if ( columns.size() < row.size )
      {
        row.gap = row.size * ( row.size - 1 ) / 2 - std::reduce( columns.begin(), columns.end(), size_t( 0 ) );
      }
    }
    else
    {
      row.columns.resize( padded( row.size ), columns.back() );
      std::ranges::copy( columns, row.columns.begin() );
    }
    row.values.resize( Rule::KEPT * padded( row.size ) );
    restart( row );
    shape( rows_.size() - 1 ).for_each_synapse( [ & ]( const size_t slot, size_t ) { row.values[ slot ] = *weights++; } );
    if ( delivered_.size() < padded( row.size ) )
    {
      delivered_.resize( padded( row.size ) );
      within_step_.resize( ( Rule::OWN - Rule::KEPT ) * delivered_.size() );
      gathered_.resize( delivered_.size() + LANES );
      read_cells_.resize( Rule::READS ? delivered_.size() : 0 );
      std::ranges::fill( read_values_, std::vector< double >( delivered_.size() ) );
    }
  }

  void
  remove_rows() override
  {
    catch_up();
    rows_.clear();
  }

  size_t
  synapse_count( const size_t row ) const override
  {
    return rows_[ row ].size - ( rows_[ row ].gap != RowShape::NO_GAP );
  }

  RowShape
  shape( const size_t number ) const override
  {
    const Row& row = rows_[ number ];
    return { row.is_full() ? nullptr : row.columns.data(), row.size, row.gap };
  }

  void
  expect( const Indices rows ) const override
  {
    for ( const uint32_t row : rows )
    {
      prefetch( std::span( rows_[ row ].columns ) );
      prefetch( std::span( rows_[ row ].values ) );
    }
  }

  void
  transmit( const int64_t step, const Indices rows, const Indices columns, Inbox& inbox ) override
  {
    if ( step <= refused_until_ )
    {
      throw std::runtime_error( "a spike comes no later than the last spike that initialize() gave a rule" );
    }
    last_step_ = step;
    if ( Rule::TAKES_POST_FIRST )
    {
      note_post_spikes( step, columns );
    }
    // The targets' state is worked out once for all, or for each synapse if those are fewer.
    size_t synapses = 0;
    for ( const uint32_t row : rows )
    {
      synapses += rows_[ row ].size;
    }
    expect( rows );
    const bool evolves_all = Rule::TARGET_EVOLVES and synapses >= cells_.size();
    if ( evolves_all )
    {
      evolve_targets( step, present_targets_ );
    }
    for ( const uint32_t row : rows )
    {
      catch_up( rows_[ row ] );
      take_pre_spike( rows_[ row ], step, evolves_all );
      deliver( rows_[ row ], inbox );
    }
    if ( not Rule::TAKES_POST_FIRST )
    {
      note_post_spikes( step, columns );
    }
    if ( size_t( log_.size() ) > std::max< size_t >( 4096, 32 * cells_.size() ) )
    {
      catch_up();
    }
  }

  void
  read( const size_t number, const int64_t variable, const int64_t step, double* values ) override
  {
    catch_up( rows_[ number ] );
    const auto copy = [ & ]( Row& row ) { std::copy_n( own( row, std::max< int64_t >( variable, 0 ) ), row.size, values ); };
    if ( Rule::OWN_EVOLVES and variable == PRESENT_WEIGHT )
    {
      Row present = rows_[ number ];
      evolve_own( present, step );
      return copy( present );
    }
    copy( rows_[ number ] );
  }

  void
  write( const size_t number, const int64_t variable, const double* values ) override
  {
    Row& row = rows_[ number ];
    catch_up( row );
    std::copy_n( values, row.size, own( row, std::max< int64_t >( variable, 0 ) ) );
  }

  double&
  source_value( const size_t row, const size_t variable ) override
  {
    return rows_[ row ].source[ variable ];
  }

  double&
  target_value( const size_t column, const size_t variable ) override
  {
    return targets_[ variable ][ column ];
  }

  void
  catch_up() override
  {
    for ( Row& row : rows_ )
    {
      catch_up( row );
      row.spikes_seen = 0;
    }
    log_.clear();
  }

  void
  evolve_to( const int64_t step ) override
  {
    catch_up();
    for ( Row& row : rows_ )
    {
      evolve_own( row, step );
      keep_source( row, source_at( row, all< 1 >( step ) ), step );
    }
    evolve_targets( step, targets_ );
    for ( double& stands_at : targets_.back() )
    {
      stands_at = std::max< double >( stands_at, step );
    }
  }

  void
  refuse_spikes_until( const double step ) override
  {
    refused_until_ = std::max( refused_until_, step );
  }

private:
  static constexpr size_t WIDE = SIDE_BY_SIDE;
  static constexpr size_t LANES = WIDE * REGISTER_LANES;
  // The last of a target's variables are those that the rule reads from the neuron.
  static constexpr size_t FIRST_READ = Rule::TARGET - Rule::READS;

  template < size_t N >
  using Lanes = SynapseLanes< Rule, N >;
  using TargetState = std::array< std::vector< double >, Rule::TARGET + 1 >;

  struct Row
  {
    std::vector< double > values; // one variable after another, starting with the weight
    std::vector< uint32_t > columns;
    std::array< double, Rule::SOURCE + 1 > source;
    size_t size = 0;
    size_t gap = RowShape::NO_GAP;
    int32_t spikes_seen = 0;

    bool
    is_full() const
    {
      return columns.empty();
    }
  };

  struct Unseen // a postsynaptic spike that a synapse has yet to learn from
  {
    uint32_t slot;
    int32_t entry; // of the log
  };

  // To the next whole number of pieces; see in_pieces.
  static size_t
  padded( const size_t size )
  {
    const size_t rest = size % LANES;
    return size - rest + ( rest == 0 ? 0 : rest <= REGISTER_LANES ? REGISTER_LANES : rest <= LANES / 2 ? LANES / 2 : LANES );
  }

  // Calls work< N >( first, count ) for all pieces of WIDE registers, and then for a narrow rest.
  template < typename Work >
  static void
  in_pieces( const size_t size, const Work& work )
  {
    const size_t rest = size % LANES <= LANES / 2 ? size % LANES : 0;
    if ( rest < size )
    {
      work.template operator()< WIDE >( 0, size - rest );
    }
    if ( rest > REGISTER_LANES )
    {
      work.template operator()< WIDE / 2 >( size - rest, rest );
    }
    else if ( rest )
    {
      work.template operator()< 1 >( size - rest, rest );
    }
  }

  void
  restart( Row& row )
  {
    row.source = first_source_;
    row.spikes_seen = 0;
    for ( size_t i = 0; i < Rule::KEPT; ++i )
    {
      std::fill_n( own( row, i ), padded( row.size ), first_own_[ i ] );
    }
  }

  // Variables that never outlast a step are not kept, and all rows share one place for them.
  double*
  own( Row& row, const size_t variable )
  {
    return variable < Rule::KEPT ? &row.values[ variable * padded( row.size ) ]
                                 : &within_step_[ ( variable - Rule::KEPT ) * delivered_.size() ];
  }

  template < size_t N >
  Numbers< N >
  by_slot( const Row& row, const std::vector< double >& by_column, const size_t slot ) const
  {
    return row.is_full() ? load< N >( &by_column[ slot ] ) : gather< N >( by_column.data(), &row.columns[ slot ] );
  }

  template < size_t N >
  Lanes< N >
  source_at( const Row& row, const Numbers< N >& step ) const
  {
    Lanes< N > lanes;
    for ( size_t i = 0; i < Rule::SOURCE; ++i )
    {
      lanes.source[ i ] = all< N >( row.source[ i ] );
    }
    rule_.evolve_source( lanes, step - all< N >( row.source.back() ) );
    return lanes;
  }

  static void
  keep_source( Row& row, const Lanes< 1 >& lanes, const double step )
  {
    std::ranges::transform( lanes.source, row.source.begin(), first_lane< 1 > );
    row.source.back() = step;
  }

  // A synapse's own variables stand at the later of its two neurons' steps.
  template < size_t N >
  static Numbers< N >
  steps_since( const Row& row, const Numbers< N >& target_step, const Numbers< N >& step )
  {
    return max( all< N >( 0 ), step - max( all< N >( row.source.back() ), target_step ) );
  }

  void
  evolve_own( Row& row, const double step )
  {
    for ( size_t slot = 0; Rule::OWN_EVOLVES and slot < row.size; slot += REGISTER_LANES )
    {
      Lanes< 1 > lanes;
      for ( size_t i = 0; i < Rule::KEPT; ++i )
      {
        lanes.own[ i ] = load< 1 >( own( row, i ) + slot );
      }
      rule_.evolve_own( lanes, steps_since( row, by_slot< 1 >( row, targets_.back(), slot ), all< 1 >( step ) ) );
      for ( size_t i = 0; i < Rule::KEPT; ++i )
      {
        store( lanes.own[ i ], own( row, i ) + slot );
      }
    }
  }

  [[gnu::flatten]] void
  evolve_targets( const double step, TargetState& result ) const
  {
    for ( size_t column = 0; column < cells_.size(); column += REGISTER_LANES )
    {
      Lanes< 1 > lanes;
      for ( size_t i = 0; i < Rule::TARGET; ++i )
      {
        lanes.target[ i ] = load< 1 >( &targets_[ i ][ column ] );
      }
      rule_.evolve_target( lanes, max( all< 1 >( 0 ), all< 1 >( step ) - load< 1 >( &targets_.back()[ column ] ) ) );
      for ( size_t i = 0; i < Rule::TARGET; ++i )
      {
        store( lanes.target[ i ], &result[ i ][ column ] );
      }
    }
  }

  [[gnu::flatten]] void
  note_post_spikes( const double step, const Indices columns )
  {
    for ( const uint32_t column : Rule::HAS_POST_PORT ? columns : Indices() )
    {
      const int32_t entry = log_.append( column, step );
      Lanes< 1 > lanes;
      for ( size_t i = 0; i < Rule::TARGET; ++i )
      {
        lanes.target[ i ] = all< 1 >( targets_[ i ][ column ] );
      }
      for ( size_t i = 0; i < Rule::READS; ++i )
      {
        double value;
        group_.show( read_variables_[ i ], { &cells_[ column ], 1 }, &value );
        lanes.target[ FIRST_READ + i ] = all< 1 >( value );
      }
      const double stood_at = std::exchange( targets_.back()[ column ], step + 1 );
      log_.spikes.target.back()[ entry ] = stood_at;
      rule_.evolve_target( lanes, all< 1 >( step + 1 - stood_at ) );
      for ( size_t i = 0; i < Rule::TARGET; ++i )
      {
        log_.spikes.target[ i ][ entry ] = first_lane( lanes.target[ i ] );
      }
      rule_.target_on_post( lanes, all< 1 >( step ) );
      for ( size_t i = 0; i < FIRST_READ; ++i )
      {
        targets_[ i ][ column ] = first_lane( lanes.target[ i ] );
      }
    }
  }

  void
  catch_up( Row& row )
  {
    if ( row.spikes_seen == log_.size() )
    {
      return;
    }
    row.is_full() ? catch_up_full( row ) : catch_up_sparse( row );
    row.spikes_seen = log_.size();
  }

  void
  catch_up_full( Row& row )
  {
    for ( int32_t first = row.spikes_seen, end; first < log_.size(); first = end )
    {
      end = log_.end_of_distinct( first, LANES );
      take_post_spikes( row, log_.spikes, first, end - first );
    }
  }

  // In rounds, each of which has at most one spike for a synapse. They are listed from the newest
  // spikes back, without a branch that the processor would have to guess, and taken in reverse.
  void
  catch_up_sparse( Row& row )
  {
    size_t end = 0;
    const auto list_round = [ & ]( const size_t candidates, const auto& candidate )
    {
      unseen_.resize( std::max( unseen_.size(), end + candidates ) );
      Unseen* const unseen = unseen_.data();
      size_t next = end;
      for ( size_t i = 0; i < candidates; ++i )
      {
        const Unseen spike = unseen[ next ] = candidate( i );
        next += spike.entry >= row.spikes_seen;
      }
      ends_of_rounds_.push_back( next );
      return next - std::exchange( end, next );
    };
    ends_of_rounds_.assign( 1, 0 );
    size_t count = list_round( row.size, [ & ]( const uint32_t slot ) { return Unseen { slot, log_.newest[ row.columns[ slot ] ] }; } );
    while ( count )
    {
      const size_t first = end - count;
      count = list_round( count,
        [ & ]( const size_t i ) { return Unseen { unseen_[ first + i ].slot, log_.earlier[ unseen_[ first + i ].entry ] }; } );
    }
    for ( size_t round = ends_of_rounds_.size() - 2; round > 0; --round )
    {
      const size_t first = ends_of_rounds_[ round - 1 ];
      count = ends_of_rounds_[ round ] - first;
      for ( size_t i = 0; i < count; ++i )
      {
        const auto [ slot, entry ] = unseen_[ first + i ];
        gathered_.slots[ i ] = slot;
        gathered_.steps[ i ] = log_.spikes.steps[ entry ];
        for ( size_t variable = Rule::POST_READS_TARGET ? 0 : Rule::TARGET; variable < Rule::TARGET + Rule::OWN_EVOLVES; ++variable )
        {
          gathered_.target[ variable ][ i ] = log_.spikes.target[ variable ][ entry ];
        }
      }
      take_post_spikes( row, gathered_, 0, count );
    }
  }

  void
  take_post_spikes( Row& row, const PostSpikes< Rule::TARGET >& spikes, const size_t first, const size_t count )
  {
    in_pieces( count,
      [ & ]< size_t N >( size_t done, const size_t lanes )
      {
        for ( const size_t end = done + lanes; done < end; done += N * REGISTER_LANES )
        {
          take_post_spikes< N >( row, spikes, first + done, std::min( end - done, N * REGISTER_LANES ) );
        }
      } );
  }

  template < size_t N >
  [[gnu::flatten, gnu::noinline]] void
  take_post_spikes( Row& row, const PostSpikes< Rule::TARGET >& spikes, const size_t first, const size_t count )
  {
    uint32_t slots[ N * REGISTER_LANES ];
    for ( uint32_t lane = 0; lane < N * REGISTER_LANES; ++lane )
    {
      slots[ lane ] = spikes.slots[ first + lane ] * ( lane < count );
    }
    // A stale step in an idle lane could fall off a table, and slow all the others.
    const auto step = select( lane_numbers< N >() < all< N >( count ), load< N >( &spikes.steps[ first ] ), all< N >( spikes.steps[ first ] ) );
    const auto arrival = step + all< N >( 1 );
    Lanes< N > lanes = source_at( row, arrival );
    // State within a step matters only if a synapse has had, or will have, another spike in it.
    const size_t read = log_.has_repeats ? Rule::OWN : Rule::KEPT;
    const size_t written = log_.has_repeats or any( step == all< N >( last_step_ ) ) ? Rule::OWN : Rule::KEPT;
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      lanes.own[ i ] = i < read ? gather< N >( own( row, i ), slots ) : all< N >( 0 );
    }
    for ( size_t i = 0; i < Rule::TARGET; ++i )
    {
      lanes.target[ i ] = load< N >( &spikes.target[ i ][ first ] );
    }
    rule_.evolve_own( lanes, steps_since( row, load< N >( &spikes.target.back()[ first ] ), arrival ) );
    rule_.on_post( lanes, step );
    check_integers( lanes, [ & ]( const size_t lane ) { return lane < count and slots[ lane ] != row.gap; } );
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      if ( i >= written )
      {
        break;
      }
      double values[ N * REGISTER_LANES ];
      store( lanes.own[ i ], values );
      double* const kept = own( row, i );
      for ( size_t lane = 0; lane < count; ++lane )
      {
        kept[ slots[ lane ] ] = values[ lane ];
      }
    }
  }

  [[gnu::flatten, gnu::noinline]] void
  take_pre_spike( Row& row, const double step, const bool targets_have_evolved )
  {
    read_targets( row );
    Lanes< 1 > source = source_at( row, all< 1 >( step ) );
    in_pieces( row.size,
      [ & ]< size_t N >( const size_t first, const size_t count )
      {
        for ( size_t slot = first; slot < first + count; slot += N * REGISTER_LANES )
        {
          take_pre_spike< N >( row, slot, source, step, targets_have_evolved );
        }
      } );
    rule_.source_on_pre( source, all< 1 >( step ) );
    keep_source( row, source, step );
  }

  template < size_t N >
  void
  take_pre_spike( Row& row, const size_t slot, const Lanes< 1 >& source, const double step, const bool targets_have_evolved )
  {
    Lanes< N > lanes;
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      lanes.own[ i ] = load< N >( own( row, i ) + slot );
    }
    for ( size_t i = 0; i < Rule::SOURCE; ++i )
    {
      lanes.source[ i ] = all< N >( first_lane( source.source[ i ] ) );
    }
    const TargetState& targets = targets_have_evolved ? present_targets_ : targets_;
    for ( size_t i = 0; i < Rule::TARGET; ++i )
    {
      lanes.target[ i ] = i < FIRST_READ ? by_slot< N >( row, targets[ i ], slot ) : load< N >( &read_values_[ i - FIRST_READ ][ slot ] );
    }
    if ( Rule::TARGET_EVOLVES and not targets_have_evolved )
    {
      rule_.evolve_target( lanes, max( all< N >( 0 ), all< N >( step ) - by_slot< N >( row, targets_.back(), slot ) ) );
    }
    rule_.evolve_own( lanes, steps_since( row, by_slot< N >( row, targets_.back(), slot ), all< N >( step ) ) );
    rule_.on_pre( lanes, all< N >( step ) );
    check_integers( lanes, [ & ]( const size_t lane ) { return slot + lane < row.size and slot + lane != row.gap; } );
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      store( lanes.own[ i ], own( row, i ) + slot );
    }
    store( lanes.delivered, &delivered_[ slot ] );
  }

  void
  read_targets( const Row& row )
  {
    for ( size_t slot = 0; Rule::READS and slot < row.size; ++slot )
    {
      read_cells_[ slot ] = cells_[ row.is_full() ? slot : row.columns[ slot ] ];
    }
    for ( size_t i = 0; i < Rule::READS; ++i )
    {
      group_.show( read_variables_[ i ], { read_cells_.data(), row.size }, read_values_[ i ].data() );
    }
  }

  template < size_t N, typename Test >
  static void
  check_integers( const Lanes< N >& lanes, const Test& has_synapse )
  {
    if ( Rule::CHECKS_INTEGERS and any( lanes.fault != all< N >( 0 ) ) ) [[unlikely]]
    {
      double lines[ N * REGISTER_LANES ];
      store( lanes.fault, lines );
      for ( size_t lane = 0; lane < N * REGISTER_LANES; ++lane )
      {
        if ( lines[ lane ] and has_synapse( lane ) )
        {
          stop_for_integer( lines[ lane ], "a rule" );
        }
      }
    }
  }

  void
  deliver( const Row& row, Inbox& inbox )
  {
    if ( row.is_full() and cells_are_in_a_run_ )
    {
      const size_t gap = std::min( row.gap, row.size );
      for ( const auto& [ first, end ] : { std::pair( size_t( 0 ), gap ), { gap + 1, row.size } } )
      {
        if ( first < end )
        {
          inbox.add_row( cells_[ first ], &delivered_[ first ], end - first );
        }
      }
      return;
    }
    if ( not row.is_full() )
    {
      const uint32_t *const cells = cells_.data(), *const columns = row.columns.data();
      return cells_are_in_a_run_
        ? inbox.add_listed( row.size, [ =, first = size_t( *cells ) ]( const size_t slot ) { return first + columns[ slot ]; }, delivered_.data() )
        : inbox.add_listed( row.size, [ = ]( const size_t slot ) { return cells[ columns[ slot ] ]; }, delivered_.data() );
    }
    shape( &row - rows_.data() )
      .for_each_synapse( [ & ]( const size_t slot, const size_t column ) { inbox.add( cells_[ column ], delivered_[ slot ] ); } );
  }

  NeuronGroup& group_;
  const std::vector< uint32_t > cells_, read_variables_;
  const bool cells_are_in_a_run_;
  const double tics_per_step_;
  Rule rule_;
  std::array< double, Rule::OWN > first_own_;
  std::array< double, Rule::SOURCE + 1 > first_source_;
  double refused_until_;
  double last_step_;

  std::vector< Row > rows_;
  TargetState targets_;
  SpikeLog< Rule::TARGET > log_;

  // Room to work in.
  TargetState present_targets_;
  std::vector< uint32_t > read_cells_;
  std::array< std::vector< double >, Rule::READS > read_values_; // by slot
  std::vector< double > delivered_, within_step_;
  PostSpikes< Rule::TARGET > gathered_;
  std::vector< Unseen > unseen_;
  std::vector< size_t > ends_of_rounds_;
};

}
