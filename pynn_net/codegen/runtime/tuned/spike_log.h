// The spikes of a Projection's targets that some row has yet to learn from, in order of time.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

namespace pynn_net
{

// What a rule needs to know of some postsynaptic spikes, with an entry for each.
template < size_t TARGET_VARIABLES >
struct PostSpikes
{
  std::vector< uint32_t > slots;
  std::vector< double > steps;
  // As the spike found them; the last is the step that they had stood at.
  std::array< std::vector< double >, TARGET_VARIABLES + 1 > target;

  void
  resize( const size_t size )
  {
    slots.resize( size );
    steps.resize( size );
    for ( auto& values : target )
    {
      values.resize( size );
    }
  }
};

template < size_t TARGET_VARIABLES >
class SpikeLog
{
public:
  static constexpr int32_t NONE = -1;

  // The slots are the columns. Entries past the end are harmless, so that lanes may overrun.
  PostSpikes< TARGET_VARIABLES > spikes;
  // Each entry's forerunner in its column, and each column's newest entry.
  std::vector< int32_t > earlier, newest;
  bool has_repeats = false; // of a column within one step

  SpikeLog( const size_t columns, const size_t overrun )
    : newest( columns, NONE )
    , overrun_( overrun )
  {
  }

  int32_t
  size() const
  {
    return earlier.size();
  }

  // Returns the entry, whose target variables the caller fills in.
  int32_t
  append( const uint32_t column, const double step )
  {
    const int32_t entry = size();
    if ( spikes.slots.size() <= entry + overrun_ )
    {
      spikes.resize( 2 * ( entry + overrun_ ) );
    }
    spikes.slots[ entry ] = column;
    spikes.steps[ entry ] = step;
    earlier.push_back( newest[ column ] );
    if ( newest[ column ] != NONE )
    {
      has_repeats = has_repeats or spikes.steps[ newest[ column ] ] == step;
    }
    return newest[ column ] = entry;
  }

  // Where the run of at most `most` entries from `first` ends in which no column comes twice.
  int32_t
  end_of_distinct( const int32_t first, const int32_t most ) const
  {
    const int32_t limit = std::min( first + most, size() );
    // Mostly that is all of them, which this loop finds out in vectors.
    int32_t latest = NONE;
    for ( int32_t entry = first; entry < limit; ++entry )
    {
      latest = std::max( latest, earlier[ entry ] );
    }
    int32_t end = latest < first ? limit : first + 1;
    while ( end < limit and earlier[ end ] < first )
    {
      ++end;
    }
    return end;
  }

  void
  clear()
  {
    has_repeats = false;
    earlier.clear();
    std::ranges::fill( newest, NONE );
  }

private:
  const size_t overrun_;
};

}
